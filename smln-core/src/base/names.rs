//! Settings by the names that the command line uses.

/// Lets an enum of settings be written and read by the names that the command line uses.
#[doc(hidden)]
#[macro_export]
macro_rules! named_variants {
    ($kind:ident, $what:literal, $($variant:ident = $name:literal),+) => {
        impl std::fmt::Display for $kind {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(match self { $(Self::$variant => $name),+ })
            }
        }

        impl std::str::FromStr for $kind {
            type Err = $crate::Error;

            fn from_str(name: &str) -> std::result::Result<Self, Self::Err> {
                match name {
                    $($name => Ok(Self::$variant),)+
                    _ => Err($crate::Error::Invalid(format!("unknown {} {name:?}; choose from {}", $what, [$($name),+].join(", ")))),
                }
            }
        }
    };
}
