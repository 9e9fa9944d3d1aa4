//! A register map is refused, or gives a profile that loads.
#![no_main]

use mbspec_profile::import::{Base, Options, import};
use mbspec_profile::{Overrides, Profile};
use mbspec_wire::Table;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for base in [None, Some(Base::Zero), Some(Base::One)] {
        if let Ok(imported) = import("map", bytes, &Options { base, table: Some(Table::Holding), ..Options::default() })
        {
            let text = imported.draft.to_string();
            if let Err(refusal) = Profile::parse("draft", &text, &Overrides::default()) {
                panic!("{refusal}");
            }
        }
    }
});
