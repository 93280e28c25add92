//! Tables for a terminal or a page.

use std::fmt;

/// Rows of text, of which the first is the header.
#[derive(Debug, Clone, Default)]
pub struct Table(pub Vec<Vec<String>>);

impl Table {
    /// A table with this header.
    pub fn new(header: &[&str]) -> Self {
        Self(vec![header.iter().map(|&title| title.to_owned()).collect()])
    }

    /// Adds a row.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.push(cells.into_iter().collect());
    }
}

/// A number to so many decimals, or a dash where there is none.
pub fn figure(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.decimals$}"))
}

impl fmt::Display for Table {
    /// Columns of numbers are aligned right. Control characters never reach the terminal.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = |index: usize| self.0.iter().filter_map(move |row| row.get(index));
        let columns = 0..self.0.first().map_or(0, Vec::len);
        let is_number = |cell: &String| cell == "-" || cell.parse::<f64>().is_ok();
        let layout: Vec<(usize, bool)> = columns
            .map(|i| {
                (
                    column(i)
                        .map(|cell| cell.chars().count())
                        .max()
                        .unwrap_or(0),
                    i > 0 && column(i).skip(1).all(is_number),
                )
            })
            .collect();
        for row in &self.0 {
            let pad = |(cell, &(width, right)): (&String, &(usize, bool))| match right {
                true => format!("{cell:>width$}"),
                false => format!("{cell:<width$}"),
            };
            let cells = row.iter().zip(&layout).map(pad);
            let line = cells.collect::<Vec<_>>().join("  ");
            writeln!(f, "{}", line.trim_end().replace(char::is_control, " "))?;
        }
        Ok(())
    }
}
