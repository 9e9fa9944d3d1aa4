//! Whatever a reference slave hears, it sends whole frames or nothing.
#![no_main]

use std::time::Duration;

use mbspec_fixtures::{PROFILES, VARIANTS};
use mbspec_link::{Action, Signal};
use mbspec_profile::{Overrides, Profile};
use mbspec_slave::{Options, Pace, Reference};

fn slaves() -> Vec<(Profile, Reference)> {
    let profiles = PROFILES.iter().chain(VARIANTS);
    let profiles =
        profiles.map(|built_in| Profile::parse(built_in.name, built_in.text, &Overrides::default()).unwrap());
    profiles.map(|profile| (profile.clone(), Reference::new(&profile, Options::default()))).collect()
}

thread_local!(static SLAVES: Vec<(Profile, Reference)> = slaves());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, request @ ..] = bytes else { return };
    SLAVES.with(|slaves| {
        let (profile, reference) = &slaves[usize::from(choice / 2) % slaves.len()];
        // Half are framed for it, since a good checksum is never found by chance.
        let frame = if choice % 2 == 0 { profile.framing.encode(1, profile.unit, request) } else { request.to_vec() };
        let (mut station, mut actions) = (reference.station(Pace::Instant), Vec::new());
        station.hear(Duration::ZERO, Signal::Bytes(&frame), &mut actions);
        if let Some(time) = station.alarm() {
            station.wake(time, &mut actions);
        }
        for action in actions {
            if let Action::Send { bytes, .. } = action {
                assert!(profile.framing.decode(&bytes).is_ok(), "{}: {bytes:02X?}", profile.file.name);
            }
        }
    });
});
