//! A profile or rig file is refused or loads, and a profile that loads comes back whole from a record.
#![no_main]

use mbspec_profile::{Overrides, Profile, text};
use mbspec_runner::rig::RigFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = text::decode(bytes).content;
    if let Err(refusal) = RigFile::parse("rig", &text) {
        assert!(!refusal.to_string().is_empty());
    }
    match Profile::parse("profile", &text, &Overrides::default()) {
        Ok(profile) => {
            assert_eq!(Profile::from_file("record", &profile.file, &Overrides::default()).unwrap().map, profile.map);
        }
        Err(refusal) => assert!(!refusal.to_string().is_empty()),
    }
});
