//! Every decoder takes any bytes, and what it accepts survives a round trip.
#![no_main]

use mbspec_wire::{Direction, Framing, dissect, effect_of, summarise, write_aims};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for framing in [Framing::Rtu, Framing::Ascii, Framing::Tcp] {
        if let Ok(adu) = framing.decode(bytes) {
            assert_eq!(framing.decode(&framing.encode(adu.transaction, adu.unit, &adu.pdu)), Ok(adu));
        }
        framing.reply_len(bytes);
        for direction in [Direction::Request, Direction::Reply] {
            let tiled = dissect(framing, direction, bytes).into_iter().flat_map(|field| field.bytes);
            assert!(tiled.eq(0..framing.to_binary(bytes).len()));
            summarise(framing, direction, bytes);
        }
    }
    effect_of(bytes);
    write_aims(bytes);
});
