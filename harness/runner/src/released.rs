//! Names of the first release that the code no longer uses.

use crate::record::Target;

// A type alias would not let a program import the variants, so an enum's old name is a re-export.
#[deprecated = "it is now `RunError`"]
pub use crate::RunError as Trouble;

#[deprecated = "it is now `Permissions`"]
pub type Leave = crate::Permissions;

#[deprecated = "it is now `Backup`"]
pub type Keeper = crate::Backup;

#[deprecated = "it is now `Addresses`"]
pub type Cells = crate::Addresses;

impl Target {
    #[deprecated = "it is now `needs_permission`"]
    pub fn needs_leave(&self) -> bool {
        self.needs_permission()
    }
}
