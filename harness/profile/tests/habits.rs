//! Habits and counters: reading them, refusing wrong ones, and writing them into a profile.

use std::time::Duration;

use mbspec_profile::habits::{Adjustment, Constants, Delay, Habit, declare};
use mbspec_profile::{Overrides, Profile, Stability};
use mbspec_wire::Table;
use rstest::rstest;

const PLAIN: &str = r#"# The pump, as on the bench
format = 1
name = "Pump"
family = "modbus"
unit = 1
functions = [3, 4, 6]
# HABITS
[[area]]
table = "holding"
from = 0
to = 99 # set points
volatile = FALSE

[[area]]
table = "input"
from = 0
to = 9
# the end
"#;

fn parse(text: &str) -> Result<Profile, String> {
    Profile::parse("my.toml", text, &Overrides::default()).map_err(|error| error.to_string())
}

fn found() -> Vec<Habit> {
    let (mut constants, mut adjustment) = (Constants::default(), Adjustment::default());
    constants.set(Table::Holding, 0xFFFF);
    (adjustment.from, adjustment.to, adjustment.signed) = (10, 19, true);
    (adjustment.clamp_min, adjustment.round_to) = (Some(-40), Some(5));
    vec![
        Habit::Timing(Delay::AfterReply, Duration::from_millis(50)),
        Habit::ClosesAfterReply,
        Habit::UnlistedReadsAs(constants),
        Habit::Adjusts(vec![adjustment]),
    ]
}

#[rstest]
#[case("")]
#[case("[Habits]\nPause-After-Reply-Ms = 5 # from the manual")]
#[case("habits = { pause_after_reply_ms = 5 }")]
#[case("habits.pause_after_reply_ms = 5")]
#[case("[habits.unlisted_reads_as]\nholding = 0")]
#[case("[habits]\nadjusted = []")]
fn habits_are_added_however_the_file_is_laid_out(#[case] present: &str, #[values("\n", "\r\n")] line_end: &str) {
    let text = PLAIN.replace("# HABITS", present).replace('\n', line_end);
    let declared = declare(&text, &found()).unwrap();
    assert_eq!(parse(&declared).unwrap().habits().list(), found(), "{declared}");
    assert_eq!(parse(&declared).unwrap().file, parse(&text).unwrap().file);
    let comments =
        |text: &str| text.lines().filter_map(|line| Some(line.split_once('#')?.1.to_owned())).collect::<Vec<_>>();
    assert_eq!(comments(&declared), comments(&text));
    assert_eq!(declared.matches(line_end).count(), declared.matches('\n').count());
}

#[test]
fn a_record_keeps_habits_and_counters() {
    let text = declare(&format!("{PLAIN}[[counter]]\ntable = 'input'\nat = 2"), &found()).unwrap();
    let profile = parse(&text).unwrap();
    let again = Profile::from_parts("record", &profile.file, &profile.supplement, &Overrides::default()).unwrap();
    assert_eq!((again.supplement, again.map), (profile.supplement, profile.map));
}

#[test]
fn a_counter_changes_by_itself_and_is_never_written() {
    let profile = parse(&format!("{PLAIN}[[counter]]\ntable = 'holding'\nat = 4\nword_order = 'low-first'")).unwrap();
    let marks = |address| profile.map.area_at(Table::Holding, address).map(|area| (area.keep_out, area.stability));
    assert_eq!([marks(5), marks(6)], [Some((true, Stability::Volatile)), Some((false, Stability::Stable))]);
    let counter = profile.supplement.counter[0];
    assert_eq!(counter.value(&[2, 1]), 0x1_0002);
    assert!(counter.goes_back(0x1_FFFF, 0x1_0001) && !counter.goes_back(0xFFFF_FFFF, 1) && !counter.goes_back(7, 7));
}

#[rstest]
#[case("[habits]\npause_after_replay_ms = 5", "did you mean `pause_after_reply_ms`?")]
#[case("[habits]\nwrite_delay_ms = 70000", "from 0 to 60000")]
#[case("[habits]\nunlisted_reads_as = { coils = 2 }", "from 0 to 1")]
#[case("[[habits.adjusted]]\nfrom = 0\nto = 9", "does not say how")]
#[case("[[habits.adjusted]]\nfrom = 0\nto = 100\nround_to = 5", "within writable areas")]
#[case("[[habits.adjusted]]\nfrom = 0\nto = 9\nclamp_min = -5", "add `signed = true`")]
#[case("[[habits.adjusted]]\nfrom = 0\nto = 9\nclamp_min = 9\nclamp_max = 5", "no value")]
#[case("[[habits.adjusted]]\nfrom = 0\nto = 9\nclamp_max = 5\nrounding = 'up'", "without `round_to`")]
#[case("[[counter]]\ntable = 'coils'\nat = 0", "made of registers")]
#[case("[[counter]]\ntable = 'input'\nat = 9", "input 9-10 cannot be read")]
#[case("[[counter]]\ntable = 'input'\nat = 0\n[[counter]]\ntable = 'input'\nat = 1", "overlaps another")]
fn a_wrong_entry_is_refused_at_its_line(#[case] entry: &str, #[case] message: &str) {
    let error = parse(&format!("{PLAIN}{entry}")).unwrap_err();
    assert!(error.contains(message) && error.contains("my.toml:"), "{error}");
}

#[test]
fn a_vendors_manual_decides_what_its_addresses_do() {
    let text = mbspec_fixtures::profile("cp341").unwrap().text;
    assert!(parse(&declare(text, &found()[..2]).unwrap()).is_ok());
    assert!(parse(&declare(text, &found()).unwrap()).unwrap_err().contains("no meaning in family cp341"));
}
