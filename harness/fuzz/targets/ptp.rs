//! The decoders of 3964(R), USS and the event trace take any bytes, and what they accept survives a round trip.
#![no_main]

use mbspec_wire::event_trace::{Splitting, Trace, timeline};
use mbspec_wire::p3964::Variant;
use mbspec_wire::uss::{self, Side, Telegram};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for variant in [Variant::Plain, Variant::WithBcc] {
        if let Ok((data, length)) = variant.decode(bytes) {
            assert_eq!(variant.encode(&data), bytes[..length]);
        }
        variant.describe(bytes);
    }
    if let Ok(telegram) = Telegram::decode(bytes) {
        assert_eq!(telegram.encode(), bytes);
    }
    for side in [Side::Master, Side::Drive] {
        uss::describe(side, bytes, |_| 4);
    }
    if let Ok(trace) = Trace::decode(bytes) {
        trace.firmware();
        assert!(timeline(&trace.entries, Splitting::ByTurnsAndPauses).is_sorted_by_key(|(at, _)| *at));
    }
});
