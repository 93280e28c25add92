//! Each macro expands to code that is never run, and compiles only while an item keeps its shape.

/// Any value of a type.
pub fn any<T>() -> T {
    unreachable!("pins are only compiled")
}

/// What an option holds, for a type that cannot be named.
pub fn some<T>(_: Option<T>) -> T {
    any()
}

/// The path exists. Its signature is pinned in `generic.rs`.
macro_rules! names {
    ($path:path) => {{
        #[allow(unused_imports)]
        use $path;
    }};
}

/// The function takes these arguments and gives this result.
macro_rules! calls {
    ($function:path, ($($argument:ty),*) -> $result:ty) => {
        let _: $result = $function($($crate::pins::any::<$argument>()),*);
    };
}

/// The same, for an `async fn`.
macro_rules! awaits {
    ($function:path, ($($argument:ty),*) -> $result:ty) => {
        drop(async {
            let _: $result = $function($($crate::pins::any::<$argument>()),*).await;
        });
    };
}

/// The struct has exactly these fields.
macro_rules! builds {
    ($name:ident { $($field:tt: $kind:ty),* }) => {
        #[allow(clippy::init_numbered_fields)]
        let _ = $name { $($field: $crate::pins::any::<$kind>()),* };
    };
}

/// The struct has these public fields, and private ones.
macro_rules! reads {
    ($name:ident { $($field:ident: $kind:ty),* }) => {
        $(let _: $kind = $crate::pins::any::<$name>().$field;)*
    };
}

/// The enum has exactly these variants.
macro_rules! variants {
    ($name:ident { $($variant:ident $({ $($field:tt: $kind:ty),* })?),* }) => {
        match $crate::pins::any::<$name>() {
            $($name::$variant { .. } => {
                #[allow(clippy::init_numbered_fields)]
                let _ = $name::$variant { $($($field: $crate::pins::any::<$kind>()),*)? };
            })*
        }
    };
}

/// The enum has these variants, and may gain more.
macro_rules! has_variants {
    ($name:ident { $($variant:ident $({ $($field:tt: $kind:ty),* })?),* }) => {
        $(
            #[allow(clippy::init_numbered_fields)]
            let _ = $name::$variant { $($($field: $crate::pins::any::<$kind>()),*)? };
        )*
    };
}

/// The value has these public fields.
macro_rules! has_fields {
    ($value:expr => $($field:ident: $kind:ty),*) => {
        $(let _: &$kind = &$value.$field;)*
    };
}

/// The value has these methods.
macro_rules! has_methods {
    ($value:expr => $($method:ident($($argument:ty),*) -> $result:ty),*) => {
        $(let _: $result = $value.$method($($crate::pins::any::<$argument>()),*);)*
    };
}

/// The type implements these traits.
macro_rules! implements {
    ($name:ty: $($bound:path),*) => {{
        fn check<T: $($bound +)*>() {}
        check::<$name>();
    }};
}
