//! `report.html`: one file with no scripts, which works offline. An engineer's part comes first.

mod chart;
mod learning;
mod map;
mod network;
mod shadow;
mod strips;

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result};
use isobar_host::files;

use crate::desk::study::{Results, Side, Verdict};
use crate::site::record::Shadow;
use crate::site::record::trace::SHOWN;
use crate::table::Table;

/// The most players or nodes that get a chart each.
const CHARTED: usize = 4;

/// Text as HTML.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// Writes `report.html` in a folder.
pub fn write(folder: &Path, results: &Results) -> Result<()> {
    write_noted(folder, results, None)
}

/// The same, with a note under its table.
pub(crate) fn write_noted(folder: &Path, results: &Results, note: Option<&str>) -> Result<()> {
    let seeds = results.0.first().context("there is no run to report")?;
    let (summary, heading) = (&seeds[0].summary, &seeds[0].summary.heading);
    let seeds = match seeds.len() {
        1 => format!("Seed {}.", heading.seed),
        count => format!(
            "The first table gives means over {count} seeds. All else shows seed {}.",
            heading.seed
        ),
    };
    let mut page = Page::new(&heading.site)?;
    let first = &results.0[0][0];
    if let Some(shadow) = first.audit().and_then(Shadow::of) {
        page.shadow(shadow, &first.trace)?;
    }
    page.verdicts(&results.verdicts())?;
    page.note(&format!(
        "{} rounds with {} feedback. {seeds}",
        summary.rounds, heading.feedback
    ))?;
    page.table(&results.table())?;
    note.map_or(Ok(()), |note| page.note(note))?;
    if summary.gap.is_some() {
        page.note(
            "Regret averages over the disturbances, and the gap takes the worst of \
         them. Only a gap of 0 is an RCE.",
        )?;
    } else {
        page.network(results)?;
    }
    page.section("Learning", &learning::compared(results)?)?;
    for run in results.0.iter().map(|runs| &runs[0]) {
        let charts = network::changes(&run.trace)? + &learning::players(&run.trace)?;
        page.section(
            &format!("In detail: {}", run.summary.heading.controller),
            &charts,
        )?;
    }
    page.write(folder)
}

/// Writes the report of a plan. `broken` are the limits that it breaks.
pub(crate) fn write_plan(
    folder: &Path,
    results: &Results,
    tables: &[Table],
    broken: &[String],
) -> Result<()> {
    let mut page = Page::new(&results.0[0][0].summary.heading.site)?;
    if !broken.is_empty() {
        page.0 +=
            "<div class=\"verdict harms\"><p>Do not use this plan. It breaks these limits:</p>";
        page.list(broken)?;
        page.0 += "</div>";
    }
    page.verdicts(&results.verdicts())?;
    tables.iter().try_for_each(|table| page.table(table))?;
    page.network(results)?;
    page.write(folder)
}

struct Page(String);

impl Page {
    fn new(site: &str) -> Result<Self> {
        let (site, mut html) = (escape(site), String::new());
        writeln!(
            html,
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">"
        )?;
        writeln!(
            html,
            "<meta name=\"viewport\" content=\"width=device-width\"><title>Isobar: {site}</title>"
        )?;
        writeln!(
            html,
            "<style>{}</style>\n<h1>{site}</h1>",
            include_str!("report.css")
        )?;
        Ok(Self(html))
    }

    /// The first in full, and a line for each of the others.
    fn verdicts(&mut self, verdicts: &[Verdict]) -> Result<()> {
        let Some((first, others)) = verdicts.split_first() else {
            return Ok(());
        };
        let class = format!("{:?}", first.finding).to_lowercase();
        write!(
            self.0,
            "<div class=\"verdict {class}\"><p>Verdict: {}</p>",
            escape(&first.headline)
        )?;
        for (title, lines) in first.lists() {
            write!(self.0, "<b>{title}</b>")?;
            self.list(lines)?;
        }
        self.0 += "</div>";
        others
            .iter()
            .try_for_each(|other| self.note(&other.headline))
    }

    fn list(&mut self, lines: &[String]) -> Result<()> {
        let items: String = lines
            .iter()
            .map(|line| format!("<li>{}</li>", escape(line)))
            .collect();
        Ok(write!(self.0, "<ul>{items}</ul>")?)
    }

    fn note(&mut self, text: &str) -> Result<()> {
        Ok(writeln!(self.0, "<p class=\"note\">{}</p>", escape(text))?)
    }

    fn table(&mut self, table: &Table) -> Result<()> {
        self.0 += "<div class=\"scroll\"><table>";
        for (index, row) in table.0.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            let cells: String = row
                .iter()
                .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
                .collect();
            writeln!(self.0, "<tr>{cells}</tr>")?;
        }
        self.0 += "</table></div>";
        Ok(())
    }

    /// One with no chart is left out.
    fn section(&mut self, title: &str, charts: &str) -> Result<()> {
        if !charts.is_empty() {
            writeln!(
                self.0,
                "<h2>{}</h2><section>{charts}</section>",
                escape(title)
            )?;
        }
        Ok(())
    }

    fn network(&mut self, results: &Results) -> Result<()> {
        self.section(
            "Pumps",
            &(strips::running(results)?
                + &network::spending(results)?
                + &network::speeds(results)?),
        )?;
        let file = results.of_file().and_then(|runs| Side::of(&runs[0]));
        let ours = results
            .0
            .iter()
            .find(|runs| runs[0].summary.heading.controller != crate::desk::study::FILE);
        let sides = ours.and_then(|runs| Side::of(&runs[0])).zip(file);
        let map = sides
            .map(|(ours, file)| map::pressure_change(ours, file))
            .transpose()?;
        self.section(
            "Pressure",
            &(map.unwrap_or_default() + &network::pressures(results)?),
        )?;
        self.section("Tanks", &network::tanks(results)?)?;
        let reserves = results.verdicts().first().and_then(Verdict::reserve_table);
        reserves.iter().try_for_each(|table| self.table(table))?;
        results
            .stores()
            .iter()
            .try_for_each(|table| self.table(table))?;
        self.note(&format!(
            "A line is a mean over a few rounds, and its shading is their range. Charts show up to {CHARTED} nodes, \
             and {SHOWN} pumps and tanks."
        ))
    }

    fn write(self, folder: &Path) -> Result<()> {
        let path = folder.join("report.html");
        files::replace(&path, (self.0 + "</html>\n").as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
