//! The reference devices for the CM PtP's other protocols, and their planted faults: bytes and time in, bytes out.
//!
//! Each works from its settings and the manuals. None looks at the cases or the scripts.

/// Each fault has the name of the requirement that it breaks, and its description.
macro_rules! faults {
    ($($name:ident: $breaks:literal, $description:literal;)+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
        #[strum(serialize_all = "kebab-case")]
        #[non_exhaustive]
        pub enum Fault {
            $($name,)+
        }

        impl $crate::Planted for Fault {
            const ALL: &[Self] = &[$(Self::$name,)+];

            fn requirement(self) -> &'static str {
                match self {
                    $(Self::$name => $breaks,)+
                }
            }

            fn description(self) -> &'static str {
                match self {
                    $(Self::$name => $description,)+
                }
            }
        }
    };
}

pub mod freeport;
mod outbox;
pub mod p3964;
mod recorder;
pub mod uss_drive;
pub mod uss_master;

pub use outbox::Pacing;
pub use recorder::Recorder;

/// A bug that can be switched on in a reference device.
pub trait Planted: Copy + PartialEq + std::fmt::Display + Send + Sync + 'static {
    const ALL: &[Self];

    fn requirement(self) -> &'static str;

    fn description(self) -> &'static str;
}
