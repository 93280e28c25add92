//! What an engineer does at a desk: proposing files, studies, plans and reports.

pub(crate) mod as_game;
pub mod init;
pub(crate) mod new_site;
pub(crate) mod replay;
pub mod report;
pub(crate) mod schedule;
pub mod study;
pub(crate) mod triggers;
pub(crate) mod weak_points;
