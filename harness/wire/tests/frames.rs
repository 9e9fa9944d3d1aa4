#![cfg(test)]

use mbspec_wire::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rstest::rstest;

const FRAMINGS: [Framing; 4] = [Framing::Rtu, Framing::RtuExtended, Framing::Ascii, Framing::Tcp];

fn bytes(text: &str) -> Vec<u8> {
    hex::parse(text).unwrap()
}

#[rstest]
#[case(Framing::Rtu, bytes("01 03 2004 0003 4FCA"))]
#[case(Framing::Ascii, b":010320040003D5\r\n".to_vec())]
#[case(Framing::Tcp, bytes("1234 0000 0006 01 03 2004 0003"))]
fn a_read_is_framed(#[case] framing: Framing, #[case] frame: Vec<u8>) {
    assert_eq!(framing.encode(0x1234, Unit(1), &pdu::read(Table::Holding, Span::at(0x2004, 3))), frame);
}

#[test]
fn an_extended_address_goes_high_byte_first() {
    assert_eq!(Framing::RtuExtended.encode(0, Unit(0x1234), &[7])[..3], [0x12, 0x34, 7]);
}

#[rstest]
#[case(Framing::Rtu, bytes("01 03 2004 0003 CA4F"), FrameError::Checksum)]
#[case(Framing::Rtu, bytes("FF FF"), FrameError::TooShort)]
#[case(Framing::Ascii, b":010320040003d5\r\n".to_vec(), FrameError::Characters)]
#[case(Framing::Ascii, b":010320040003D6\r\n".to_vec(), FrameError::Checksum)]
#[case(Framing::Tcp, bytes("0001 0001 0002 01 07"), FrameError::Protocol(1))]
#[case(Framing::Tcp, bytes("0001 0000 0003 01 07"), FrameError::HeaderLength { stated: 3, actual: 2 })]
fn damage_is_named(#[case] framing: Framing, #[case] frame: Vec<u8>, #[case] error: FrameError) {
    assert_eq!(framing.decode(&frame), Err(error));
}

#[rstest]
#[case::read("03 0000 0001", &[])]
#[case::single("06 0005 1234", &[(Table::Holding, 5, 1)])]
#[case::padding_is_no_aim("0F 0010 0003 01 07", &[(Table::Coils, 16, 3)])]
#[case::surplus_data("0F 0000 0008 02 FFFF", &[(Table::Coils, 0, 16)])]
#[case::wrap("10 FFFF 0002 04 0001 0002", &[(Table::Holding, 65535, 1), (Table::Holding, 0, 1)])]
#[case::read_write("17 0000 0001 0009 0001 02 0001", &[(Table::Holding, 9, 1)])]
#[case::files("15 12 06 0004 0007 0001 AAAA 06 0002 0000 0001 BBBB", &[(Table::File(4), 7, 1), (Table::File(2), 0, 1)])]
fn aims_cover_every_reading_of_the_lengths(#[case] request: &str, #[case] aims: &[(Table, u32, u32)]) {
    let aims: Vec<_> = aims.iter().map(|&(table, start, count)| (table, Span::at(start, count))).collect();
    assert_eq!(write_aims(&bytes(request)), aims);
}

#[rstest]
#[case("08 0000 1234", Effect::Harmless)]
#[case("08 0004 0000", Effect::Intrusive)]
#[case("08 000A 0000", Effect::Intrusive)]
#[case("2B 0D", Effect::Intrusive)]
#[case("41", Effect::Intrusive)]
#[case("17", Effect::Writes)]
fn effects(#[case] request: &str, #[case] effect: Effect) {
    assert_eq!(effect_of(&bytes(request)), effect);
}

#[test]
fn hex_of_any_length_goes_through_json() {
    for length in 0..40 {
        let (bytes, mut json): (Vec<u8>, Vec<u8>) = ((0..length).map(|byte| byte * 6).collect(), Vec::new());
        hex::serialize(&bytes, &mut serde_json::Serializer::new(&mut json)).unwrap();
        assert_eq!(str::from_utf8(&json).unwrap(), format!("\"{}\"", hex::spaced(&bytes)));
        assert_eq!(hex::deserialize(&mut serde_json::Deserializer::from_reader(&json[..])).unwrap(), bytes);
    }
}

#[rstest]
#[case(0x0E62, r#""0E 62""#)]
#[case(0x8383, r#""8383""#)]
fn an_event_is_recorded_as_its_manual_prints_it(#[case] code: u16, #[case] json: &str) {
    assert_eq!(serde_json::to_string(&EventCode(code)).unwrap(), json);
    assert_eq!(serde_json::from_str::<EventCode>(json).unwrap(), EventCode(code));
}

#[test]
fn a_refusal_reads_as_words() {
    let frame = Framing::Rtu.encode(0, Unit(5), &[0x85, 2]);
    assert_eq!(
        summarise(Framing::Rtu, Direction::Reply, &frame),
        "unit 5, FC 05 write coil refused, exception 02 (illegal address)"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn frames_round_trip(transaction: u16, unit: u8, pdu in prop::collection::vec(any::<u8>(), 1..270)) {
        for framing in FRAMINGS {
            let frame = framing.encode(transaction, Unit(unit.into()), &pdu);
            let transaction = if framing.is_serial() { 0 } else { transaction };
            prop_assert_eq!(frame.len(), framing.frame_len(pdu.len()));
            prop_assert_eq!(framing.decode(&frame), Ok(Adu { transaction, unit: Unit(unit.into()), pdu: pdu.clone() }));
            prop_assert_eq!(hex::parse(&hex::spaced(&frame)), Ok(frame));
        }
    }

    #[test]
    fn fields_tile_any_bytes(function in 0u8..45, mut frame in prop::collection::vec(any::<u8>(), 0..40)) {
        if let Some(byte) = frame.get_mut(1) {
            *byte = function;
        }
        for framing in FRAMINGS {
            for direction in [Direction::Request, Direction::Reply] {
                let tiled: Vec<_> = dissect(framing, direction, &frame).into_iter().flat_map(|field| field.bytes).collect();
                prop_assert_eq!(tiled, (0..framing.to_binary(&frame).len()).collect::<Vec<_>>());
            }
            prop_assert_ne!(framing.reply_len(&frame), Length::Exactly(0));
        }
        prop_assert!(write_aims(frame.get(1..).unwrap_or_default()).iter().all(|(_, span)| span.end <= ADDRESS_SPACE));
    }

    #[test]
    fn cells_round_trip(words in prop::collection::vec(any::<u16>(), 0..200)) {
        let bits: Vec<u16> = words.iter().map(|word| word & 1).collect();
        for (table, values) in [(Table::Holding, words), (Table::Coils, bits)] {
            prop_assert_eq!(packing::unpack(table, &packing::pack(table, &values), values.len() as u32), values);
        }
    }
}
