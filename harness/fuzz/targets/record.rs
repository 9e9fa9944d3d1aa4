//! A record is refused or read, and its frames can be judged again.
#![no_main]

use std::io::Cursor;

use mbspec_profile::{Overrides, Profile};
use mbspec_runner::Judging;
use mbspec_runner::record::Reader;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(reader) = Reader::from_source(Cursor::new(bytes.to_vec())) else { return };
    let Ok(profile) = Profile::from_file("record", &reader.header.profile, &Overrides::default()) else { return };
    let judging = Judging::of_run(&profile, &reader.header);
    reader.map_while(Result::ok).for_each(|mut case| judging.conclude(&mut case));
});
