//! The vectors of 3964(R), USS, Freeport and the event trace, and their decoders on any bytes.
#![cfg(test)]

use mbspec_profile::dialogue::Checked;
use mbspec_suites::dialogue::{Permit, Room};
use mbspec_suites::freeport::echo_of;
use mbspec_suites::uss_drive::UssDrive;
use mbspec_wire::event_trace::{self, Entry, Happening, Splitting, Trace, TraceError, timeline};
use mbspec_wire::hex::parse;
use mbspec_wire::p3964::Variant;
use mbspec_wire::uss::{self, Pkw, Side, Telegram};
use rstest::rstest;

/// The last six are captures from Buderus heating controllers.
#[rstest]
#[case("41 42 43", "41 42 43 10 03 53")]
#[case("10", "10 10 10 03 13")]
#[case("01 10 02", "01 10 10 02 10 03 10")]
#[case("10 03", "10 10 03 10 03 10")]
#[case("02 15 03", "02 15 03 10 03 07")]
#[case("11", "11 10 03 02")]
#[case("06", "06 10 03 15")]
#[case("11 05 2E", "11 05 2E 10 03 29")]
#[case("43 10 03", "43 10 10 03 10 03 53")]
#[case("83 1E 10", "83 1E 10 10 10 03 8E")]
#[case("04 23 2D 4B 00 00 00", "04 23 2D 4B 00 00 00 10 03 52")]
#[case("EE 00 00", "EE 00 00 10 03 FD")]
#[case("88 2B 3E", "88 2B 3E 10 03 8E")]
fn a_3964_block(#[case] data: &str, #[case] block: &str) {
    let (data, block) = (parse(data).unwrap(), parse(block).unwrap());
    for (variant, block) in [(Variant::WithBcc, &block[..]), (Variant::Plain, &block[..block.len() - 1])] {
        assert_eq!(variant.encode(&data), block);
        assert_eq!(variant.decode(block), Ok((data.clone(), block.len())));
    }
}

/// The last three are captures from a Leybold pump.
#[rstest]
#[case(
    "02 0E 01 00 00 00 00 00 00 00 00 04 7F 20 00 56",
    Side::Master,
    "drive 1, no request, control word 047F, setpoint 2000"
)]
#[case("02 0E 01 60 1D 80 05 00 00 00 00 04 7E 00 00 8F", Side::Master, "read element p2029[5]")]
#[case("02 0E 01 34 60 00 00 40 A0 00 00 04 7E 00 00 C3", Side::Master, "write double p1120 = 0x40A00000")]
#[case("02 0E 01 24 60 00 00 40 A0 00 00 00 31 00 00 98", Side::Drive, "p1120 is 0x40A00000, status word 0031")]
#[case("02 0E 01 74 60 00 00 00 00 00 02 00 31 00 00 2A", Side::Drive, "p1120 refused with error 2")]
#[case("02 16 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 14", Side::Master, "drive 0, no request")]
#[case(
    "02 16 00 00 00 00 00 00 00 00 00 0F 04 04 B0 00 21 00 08 00 26 00 18 BC",
    Side::Drive,
    "status word 0F04, actual value 04B0"
)]
#[case("02 16 00 41 63 00 00 00 00 00 33 0F 04 04 B0 00 21 00 08 00 26 00 18 AD", Side::Drive, "p355 is 0x0033")]
fn a_uss_telegram(#[case] frame: &str, #[case] side: Side, #[case] meaning: &str) {
    let frame = parse(frame).unwrap();
    let telegram = Telegram::decode(&frame).unwrap();
    let pkw = Pkw::from_words(&telegram.words[..4]);
    let again = Pkw::of(pkw.id, pkw.number().unwrap(), pkw.index(), pkw.value).unwrap().to_words(4);
    assert_eq!(Telegram::new(telegram.adr, [&again, &telegram.words[4..]].concat()).encode(), frame);
    assert!(uss::describe(side, &frame, |_| 4).contains(meaning));
}

#[rstest]
#[case("02 0E 01 00 00 00 00 00 00 00 00 04 7F 20 00 56", Ok(vec![Permit::Motion]))]
#[case("02 0E 41 00 00 00 00 00 00 00 00 00 01 00 00 FF", Ok(vec![Permit::Motion]))]
#[case("03 0E 05 00 00 00 00 00 00 00 00 04", Ok(vec![Permit::Motion, Permit::Broadcast]))]
#[case("02 0E 01 22 BC 00 00 00 00 00 01 00 00 00 00 00", Ok(vec![Permit::Writes]))]
#[case("02 0E 01 E2 BC 00 00 00 00 00 01 00 00 00 00 00", Ok(vec![Permit::Writes, Permit::Intrusive]))]
#[case("02 0E 02 22 BC 00 00 00 00 00 01 00 00 00 00 00", Err(()))]
#[case("02 0E 01 22 BD 00 00 00 00 00 01 00 00 00 00 00", Err(()))]
fn the_guard_goes_by_a_telegrams_bytes(#[case] frame: &str, #[case] needed: Result<Vec<Permit>, ()>) {
    let profile = Checked::parse("", mbspec_fixtures::profile("uss-drive").unwrap().text, &Default::default()).unwrap();
    assert_eq!(UssDrive::guard(&profile, &parse(frame).unwrap()).map_err(|_| ()), needed);
}

#[rstest]
#[case(
    r#"start_sequences = [[0x68, "xx", "xx", 0x68, "xx"], [0x10, 0xAA, "xx", "xx", "xx"], [0xDC, 0xAA], [0xE5]]"#,
    "68 10 AA 68 BB 10 AA 16",
    "68 10 AA 68 BB 10 AA 16 7E"
)]
#[case(
    "length_field = { offset = 2, size = 1, uncounted = 3 }",
    "02 01 02 AA BB C1 C2 03 55",
    "02 01 02 AA BB C1 C2 03 7E"
)]
#[case("end_sequence = [0x0D, 0x0A]\ncharacter_gap_bits = 20", "41 0D 42 0D 0A 43", "41 0D 42 0D 0A 7E 43 7E")]
fn a_freeport_frame(#[case] keys: &str, #[case] sent: &str, #[case] echo: &str) {
    let text = format!("format = 1\nname = \"P\"\nfamily = \"freeport\"\n[send]\nappend = [0x7E]\n[receive]\n{keys}\n");
    let profile = Checked::parse("", &text, &Default::default()).unwrap();
    assert_eq!(echo_of(&profile, &parse(sent).unwrap()), parse(echo).unwrap());
    assert_eq!(profile.line.bit_times(20).as_micros(), 2083);
}

fn two_entries() -> Vec<u8> {
    let mut trace = event_trace::encode(&[]);
    trace[205] = 2;
    [trace, parse("00 0F 42 40 32 41 00 0F 47 22 38 96").unwrap()].concat()
}

#[test]
fn a_trace_of_two_entries() {
    let happenings = timeline(&Trace::decode(&two_entries()).unwrap().entries, Splitting::ByEvents);
    let [(1_000_000, Happening::Frame(frame)), (1_001_250, Happening::Event(end))] = &happenings[..] else {
        panic!("{happenings:?}")
    };
    assert_eq!((&frame.bytes[..], end.to_string()), (&[0x41][..], "frame end: character delay".to_owned()));
}

#[rstest]
fn a_trace_in_pieces(#[values(40, 100, 300)] size: usize, #[values(0, 6)] counted_head: usize) {
    let whole = two_entries();
    let piece = |(index, data): (usize, &[u8])| {
        [
            &((index * size) as u16).to_be_bytes()[..],
            &((whole.len() + counted_head) as u16).to_be_bytes(),
            &[7, 0],
            data,
        ]
        .concat()
    };
    let pieces: Vec<u8> = whole.chunks(size).enumerate().flat_map(piece).collect();
    assert_eq!(Trace::decode(&pieces), Trace::decode(&whole));
    assert!(matches!(Trace::decode(&pieces[..pieces.len() - 8]), Err(TraceError::PiecesMissing { .. })));
}

#[test]
fn time_goes_on_across_a_wrap() {
    let happenings = timeline(&[Entry::new(u32::MAX - 9, 0, 1), Entry::new(5, 205, 0)], Splitting::ByEvents);
    assert_eq!(happenings[1].0 - happenings[0].0, 15);
}

#[test]
fn the_decoders_take_any_bytes_and_give_back_what_was_encoded() {
    let mut random = fastrand::Rng::with_seed(18);
    for _ in 0..5000 {
        let byte = |random: &mut fastrand::Rng| {
            if random.bool() { [2, 3, 0x10, 0x15, 50, 100][random.usize(..6)] } else { random.u8(..) }
        };
        let bytes: Vec<u8> = (0..random.usize(..60)).map(|_| byte(&mut random)).collect();
        for variant in [Variant::Plain, Variant::WithBcc] {
            let block = variant.encode(&bytes);
            assert_eq!(variant.decode(&block), Ok((bytes.clone(), block.len())));
            assert!(variant.decode(&block[..random.usize(..block.len())]).is_err());
            variant.describe(&bytes);
        }
        let telegram = Telegram::new(random.u8(..), bytes.iter().map(|&byte| u16::from(byte) * 251).collect());
        let mut frame = telegram.encode();
        assert_eq!(Telegram::decode(&frame), Ok(telegram));
        uss::describe(Side::Master, &frame, |words| words / 2);
        let place = random.usize(..frame.len());
        frame[place] ^= 1 << random.u8(..8);
        assert!(Telegram::decode(&frame).is_err());

        let entries: Vec<Entry> = bytes.iter().map(|&kind| Entry::new(random.u32(..), kind, random.u8(..))).collect();
        let trace = event_trace::encode(&entries);
        assert_eq!(Trace::decode(&trace).unwrap().entries, entries);
        assert!(Trace::decode(&trace[..random.usize(..trace.len())]).is_err());
        let length = |(_, it): &(u64, Happening)| if let Happening::Frame(frame) = it { frame.bytes.len() } else { 0 };
        let framed: usize = timeline(&entries, Splitting::ByTurnsAndPauses).iter().map(length).sum();
        assert_eq!(framed, bytes.iter().filter(|kind| matches!(kind, 50..=52 | 100)).count());
    }
}
