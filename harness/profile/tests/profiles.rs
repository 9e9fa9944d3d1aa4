#![cfg(test)]

use mbspec_fixtures::{PROFILES, VARIANTS};
use mbspec_profile::{Overrides, Profile, Rule, Stability, Transport, text};
use mbspec_wire::{Framing, Table};
use rstest::rstest;

fn built_in(name: &str) -> &'static str {
    mbspec_fixtures::profile(name).unwrap().text
}

fn load(text: &str) -> Result<Profile, String> {
    Profile::parse("my.toml", text, &Overrides::default()).map_err(|error| error.to_string())
}

#[rstest]
#[case("cp341", "from = 2048, to = 2559", "from = 2040, to = 2559", "0E 27")]
#[case("cp341", "from = 4096, to = 5119", "from = 4095, to = 5119", "0E 28")]
#[case("cp341", "from = 2048, to = 2559", "from = 2560, to = 2559", "0E 25")]
#[case("cp341", "from = 4096, to = 5119", "from = 5120, to = 5119", "0E 26")]
#[case("cp341", "min = 800, max = 804", "min = 805, max = 804", "0E 24")]
#[case("cp341", "unit = 5", "unit = 0", "0E 23")]
#[case("cp341", "mode = \"normal\"", "mode = \"quiet\"", "0E 22")]
#[case("cp341", "stop_bits = 1", "data_bits = 7", "0E 20")]
#[case("cm-ptp", "unit = 2", "unit = 248", "8186")]
#[case("cm-ptp", "words = 100", "words = 0", "8187")]
#[case("cm-ptp-data-areas", "db = 2, start = 16", "db = 2, start = 15", "8389")]
#[case("cm-ptp-data-areas", "db = 2, start = 16", "db = 1, start = 16", "8389")]
#[case("cm-ptp-data-areas", "data_type = 3, db = 2,", "data_type = 5, db = 2,", "8389")]
#[case("cm-ptp-data-areas", "db = 2, start = 16", "db = 61000, start = 16", "8389")]
#[case("modbus-pn", "db = 12, start = 720, end = 900, db_bytes = 364", "db = 12, start = 499, end = 900", "A012")]
#[case("modbus-pn", "start = 720, end = 900", "start = 720, end = 719", "A002")]
#[case("modbus-pn", "db_bytes = 364", "db_bytes = 363", "A003")]
#[case("modbus-pn", "db = 12,", "db = 11 ,", "A010")]
#[case("modbus-pn", "db = 12,", "db = 0,", "A019")]
#[case("modbus-pn", "data_type = 4,", "data_type = 7,", "A07C")]
#[case("modbus-pn", "data_type = 3, db = 11", "data_type = 0, db = 11", "A07D")]
#[case("modbus", "keep_out = true", "keepout = true", "did you mean `keep_out`?")]
#[case("modbus", "table = \"discrete\"", "table = \"discreet\"", "did you mean `discrete`?")]
#[case("modbus", "from = 310", "from = 309", "overlaps holding 300-309")]
#[case("modbus", "to = 65535", "to = 65536", "from 0 to 65535")]
#[case("modbus", "at = 310", "at = 319", "cannot all be read")]
#[case("modbus", "unit = 1", "unit = \"1\"", "without quotes")]
#[case("modbus", "format = 1", "format = 2", "format 2")]
#[case("ac500", "unit = 1", "functions = [3]", "no meaning in family ac500")]
fn a_bad_profile_shows_its_line_and_cause(
    #[case] name: &str,
    #[case] from: &str,
    #[case] to: &str,
    #[case] cause: &str,
) {
    let text = built_in(name).replacen(from, to, 1);
    let line = built_in(name).lines().position(|line| line.contains(from)).unwrap() + 1;
    let error = load(&text).unwrap_err();
    for wanted in [cause, &format!("my.toml:{line}:"), to, "help: "] {
        assert!(error.contains(wanted), "no {wanted:?} in\n{error}");
    }
}

#[test]
fn a_newer_format_is_named_before_its_unknown_keys() {
    assert!(load("novelty = 1\nformat = 3").unwrap_err().contains("of format 3"));
}

#[test]
fn a_multiplier_out_of_range_falls_back_with_its_event() {
    let profile = load(&built_in("cp341").replace("mode =", "multiplier = 11\nmode =")).unwrap();
    assert_eq!(profile.gaps.spoils.as_micros(), 4000);
    assert!(profile.warnings[0].contains("0E 21"));
}

fn utf16(text: &str, mark: &[u8], order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    mark.iter().copied().chain(text.encode_utf16().flat_map(order)).collect()
}

#[rstest]
#[case::bom(|text: &str| [b"\xEF\xBB\xBF", text.as_bytes()].concat())]
#[case::crlf(|text: &str| text.replace('\n', "\r\n").into_bytes())]
#[case::cr(|text: &str| text.replace('\n', "\r").into_bytes())]
#[case::utf16_le(|text: &str| utf16(text, b"\xFF\xFE", u16::to_le_bytes))]
#[case::utf16_be_unmarked(|text: &str| utf16(text, b"", u16::to_be_bytes))]
#[case::windows_1252(|text: &str| text.chars().map(|c| c as u8).collect())]
#[case::spaces(|text: &str| text.replace(" = ", "\u{A0} =\t ").replace("\"holding\"", "\" holding \"").into_bytes())]
#[case::letter_case(|text: &str| text.replace("keep_out = true", "Keep-Out = TRUE").replace("[[area]]", "[[Area]]").replace("read-only", "Read_Only").into_bytes())]
fn a_profile_is_the_same_however_it_was_saved(#[case] save: fn(&str) -> Vec<u8>) {
    let text = built_in("modbus").replace("Rating plate", "Kühlhaus Süd is TRUE");
    assert_eq!(load(&text::decode(&save(&text)).content).unwrap().file, load(&text).unwrap().file);
}

#[test]
fn a_mark_reaches_every_table_that_shows_the_same_memory() {
    let profile = load(&format!(
        "{}\n[[area]]\ntable = \"holding\"\nfrom = 2\nto = 2\nkeep_out = true\nvolatile = true",
        built_in("ac500")
    ))
    .unwrap();
    let coil = |address| {
        profile
            .map
            .area_at(Table::Coils, address)
            .map(|area| (area.keep_out, area.stability == Stability::Volatile))
            .unwrap()
    };
    assert_eq!([31, 32, 47, 48].map(coil), [(false, false), (true, true), (true, true), (false, false)]);
}

#[test]
fn the_link_decides_framing_and_limits() {
    let on = |name, transport| {
        Profile::parse(name, built_in(name), &Overrides { transport: Some(transport), ..Overrides::default() })
    };
    assert_eq!(on("ac500", Transport::Tcp).unwrap().limits.read_registers.most, 100);
    assert_eq!(on("modbus-tcp", Transport::Serial).unwrap().framing, Framing::Rtu);
    assert!(on("cp341", Transport::Tcp).unwrap_err().to_string().contains("--rtu-over-tcp"));
}

#[test]
fn cp441_2_reaches_what_cp341_cannot() {
    let profile = load(built_in("cp441-2")).unwrap();
    for rule in [Rule::AbsentMemory, Rule::AbsentMemoryWrite, Rule::InstanceDb, Rule::BlockNumber] {
        assert!(
            profile.map.areas().any(|area| area.read == [rule] || area.write == [rule] || area.read.contains(&rule)),
            "{rule}"
        );
    }
    assert!(profile.map.table(Table::Coils).iter().any(|area| area.write.is_empty() && area.span.count() >= 2040));
}

#[test]
fn a_mangled_profile_is_refused_or_survives_a_round_trip() {
    let mut random = fastrand::Rng::with_seed(1);
    let pieces =
        ["0", "1", "65535", "65536", "-1", "4294967295", "\"", "[", "]", "{", "\n", "#", "ü", "'''", "\\", "true"];
    let mut loaded = 0;
    for built_in in PROFILES.iter().chain(VARIANTS).cycle().take(3000) {
        let mut words: Vec<&str> = built_in.text.split_inclusive([' ', '\n', ',']).collect();
        for _ in 0..random.u8(1..3) {
            let numbers: Vec<usize> =
                (0..words.len()).filter(|&index| words[index].starts_with(|c: char| c.is_ascii_digit())).collect();
            let index = if random.bool() { random.usize(..words.len()) } else { random.choice(numbers).unwrap() };
            let ending = &words[index][words[index].trim_end_matches([' ', '\n', ',']).len()..];
            words.splice(index..=index, [random.choice(pieces).unwrap(), ending]);
        }
        if let Ok(profile) = load(&words.concat()) {
            loaded += 1;
            let again = Profile::from_parts("record", &profile.file, &profile.supplement, &Overrides::default());
            assert_eq!(again.unwrap().map, profile.map);
        }
    }
    assert!(loaded > 100, "only {loaded} loaded");
}

#[test]
fn a_modbuspn_server_takes_the_default_for_too_short_a_timeout() {
    let text = mbspec_fixtures::profile("modbus-pn").unwrap().text.replace("RECV_TIMEOUT = 1200", "RECV_TIMEOUT = 19");
    let profile = load(&text).unwrap();
    assert_eq!((profile.receive_timeout, profile.warnings.len()), (Some(std::time::Duration::from_millis(1200)), 1));
}

#[rstest]
#[case("Family = \" CM_PtP \"\nnonsense = TRUE", Some("cm-ptp"))]
#[case("family = \"uss drive\"", Some("uss-drive"))]
#[case("[line]\nfamily = \"modbus\"", None)]
#[case("family = 3", None)]
#[case("family = ", None)]
fn the_family_is_read_before_the_rest_is_understood(#[case] text: &str, #[case] family: Option<&str>) {
    assert_eq!(mbspec_profile::document::family_of(text).as_deref(), family);
}
