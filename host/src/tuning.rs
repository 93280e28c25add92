//! One way to write down the numbers that an algorithm is tuned by.

/// Declares a module's plain struct `Tuning`, and the constant `TUNING` with the values in use.
/// Each value must have a reason beside it, and has its unit in its name.
///
/// ```
/// isobar_host::tuning! {
///     /// Water boils a little under 100 °C on a hill.
///     boiled_celsius: f64 = 97.0,
/// }
/// assert!(TUNING.boiled_celsius < 100.0);
/// ```
#[macro_export]
macro_rules! tuning {
    ($($(#[$reason:meta])+ $field:ident: $kind:ty = $value:expr,)+) => {
        pub(crate) struct Tuning {
            $($(#[$reason])+ pub $field: $kind,)+
        }

        pub(crate) const TUNING: Tuning = Tuning { $($field: $value,)+ };
    };
}
