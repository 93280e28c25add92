//! Users' files, read and checked into one [`ZoneSpec`]. Start at [`ZoneSpec::read`].
//!
//! This crate is internal, and may change in any release. One plain struct, [`file::ZoneFile`],
//! holds a scenario or site file as written. Checking it adds what is worked out from it: each
//! pump's limits, the network, the tariff and so on. The closed types that programs know are
//! converted to and from these in [`released`], and nothing else here uses them.

pub mod file;
mod files;
pub mod limits;
pub mod places;
mod read;
pub mod released;
pub mod series;
pub mod spec;
mod table;
pub mod tariff;
pub mod values;
mod warnings;
pub mod wiring;

pub use files::BUILT_IN_NETWORK;
pub use read::BUILT_IN;
pub use spec::ZoneSpec;
pub use warnings::without_effect;
