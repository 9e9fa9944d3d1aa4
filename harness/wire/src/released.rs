//! Names of the first release that the code no longer uses.

use crate::Table;

#[deprecated = "it is now `packing`"]
pub use crate::packing as cells;

impl Table {
    #[deprecated = "it is now `value_bits`"]
    pub fn cell_bits(self) -> u32 {
        self.value_bits()
    }
}
