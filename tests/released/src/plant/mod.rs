//! The released items of `isobar_plant`, one file for each of its modules.

mod alarm;
mod bridge;
mod cli;
mod game;
mod guard;
mod init;
mod local;
mod monitor;
mod process;
mod provision;
mod record;
mod regret;
mod report;
mod round;
mod run;
mod scenario;
mod study;
mod subject;
mod table;
mod water;
