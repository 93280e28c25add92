//! Takes values out of TOML tables, with errors that name the key.

use toml::{Table, Value};

use crate::Error;
use crate::error::invalid;
use crate::text::{self, line_of, listed, quoted};

/// The version of the game and distribution formats that this build reads and writes.
pub(crate) const VERSION: i64 = 1;

/// Parses a whole file and checks its version, before a later version's keys can be blamed.
pub(crate) fn document(text: &str) -> Result<Table, Error> {
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let start = error.span().map_or(0, |span| span.start);
        let line = line_of(text, start);
        let found = quoted(text.lines().nth(line - 1).unwrap_or_default().trim());
        let problem = error.message().replace(char::is_control, " ");
        invalid!("line {line}: {found} is not valid TOML: {problem}")
    })?;
    match table.get("version") {
        None | Some(Value::Integer(VERSION)) => Ok(table),
        Some(Value::Integer(later)) if *later > VERSION => Err(invalid!(
            "version {later} needs a newer Isobar; this one reads version {VERSION}"
        )),
        Some(other) => Err(mismatch("version", other, &VERSION.to_string())),
    }
}

/// A table that has no unknown key.
pub(crate) struct Fields<'a> {
    table: &'a Table,
    /// Where the table is, as a prefix for messages.
    place: String,
}

impl<'a> Fields<'a> {
    pub fn new(table: &'a Table, place: String, known: &[&str]) -> Result<Self, Error> {
        match table.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(invalid!(
                "{place}unknown key {} (known keys: {})",
                quoted(key),
                listed(known)
            )),
            None => Ok(Self { table, place }),
        }
    }

    /// A key's full name, for a message.
    pub fn path(&self, key: &str) -> String {
        format!("{}{key}", self.place)
    }

    pub fn required(&self, key: &str, wanted: &str) -> Result<&'a Value, Error> {
        self.table
            .get(key)
            .ok_or_else(|| invalid!("{} is missing; give {wanted}", self.path(key)))
    }

    pub fn optional_text(&self, key: &str) -> Result<Option<&'a str>, Error> {
        let read = |value: &'a Value| {
            value
                .as_str()
                .ok_or_else(|| mismatch(&self.path(key), value, "text in quotes"))
        };
        self.table.get(key).map(read).transpose()
    }

    pub fn list(&self, key: &str, wanted: &str) -> Result<&'a [Value], Error> {
        let value = self.required(key, wanted)?;
        value
            .as_array()
            .map(Vec::as_slice)
            .ok_or_else(|| mismatch(&self.path(key), value, wanted))
    }

    /// The `[[key]]` tables, numbered from 1 in messages.
    pub fn tables(&self, key: &str, known: &[&str]) -> Result<Vec<Self>, Error> {
        let wanted = format!("one or more [[{key}]] tables, in double brackets");
        let read = |(index, value): (usize, &'a Value)| {
            let table = value
                .as_table()
                .ok_or_else(|| mismatch(key, value, &wanted))?;
            Self::new(table, format!("{key} {}: ", index + 1), known)
        };
        let items = self.list(key, &wanted)?.iter();
        items.enumerate().map(read).collect()
    }
}

/// What [`number`] accepts, for a message.
pub(crate) const A_NUMBER: &str = "a finite number, or a fraction in quotes such as \"1/3\"";

pub(crate) fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Integer(whole) => Some(*whole as f64),
        Value::Float(real) if real.is_finite() => Some(*real),
        Value::String(fraction) => text::number(fraction),
        _ => None,
    }
}

pub(crate) fn mismatch(path: &str, found: &Value, wanted: &str) -> Error {
    let found = match found {
        Value::String(text) => quoted(text),
        Value::Array(items) => format!("a list of {}", items.len()),
        Value::Table(_) => "a table".to_owned(),
        plain => plain.to_string(),
    };
    invalid!("{path}: found {found}, expected {wanted}")
}
