//! The released items of `isobar_plant::table`.

use isobar_plant::table::{Table, figure};
use std::fmt::{Debug, Display};

const _: fn() = || {
    builds!(Table { 0: Vec<Vec<String>> });
    implements!(Table: Send, Sync, Debug, Clone, Default, Display);
    calls!(Table::new, (&[&str]) -> Table);
    calls!(figure, (Option<f64>, usize) -> String);
};
