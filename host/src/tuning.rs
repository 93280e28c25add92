//! One way to write down the numbers that an algorithm is tuned by.

/// Declares an algorithm's tuning: a plain struct, and a constant that holds its usual values.
///
/// Each value stands beside its unit and its reason. A test varies one with `..TUNING`.
///
/// ```
/// isobar_host::tuning! {
///     /// When a kettle counts as boiled.
///     const TUNING: Tuning {
///         /// Water boils a little under 100 °C on a hill.
///         boiled_celsius: f64 = 97.0,
///     }
/// }
/// let at_sea = Tuning { boiled_celsius: 100.0, ..TUNING };
/// assert!(at_sea.boiled_celsius > TUNING.boiled_celsius);
/// ```
#[macro_export]
macro_rules! tuning {
    (
        $(#[$doc:meta])+
        $visibility:vis const $usual:ident: $name:ident {
            $($(#[$reason:meta])+ $field:ident: $kind:ty = $value:expr,)+
        }
    ) => {
        $(#[$doc])+
        #[derive(Debug, Clone, Copy)]
        $visibility struct $name {
            $($(#[$reason])+ pub $field: $kind,)+
        }

        /// The values in use.
        $visibility const $usual: $name = $name { $($field: $value,)+ };
    };
}
