//! What the reports say about a Modbus slave as a whole.

use mbspec_profile::habits::Habit;
use mbspec_profile::{Area, PlcView, Profile, Rule};
use mbspec_record::explain::{HabitNote, Page, Section};
use mbspec_record::text::counted;

use super::{Notes, lost, map};
use crate::modbus_slave::habit_objection;
use crate::modbus_slave::record::{Header, Summary};

/// More areas than this are counted, not named.
const NAMED_AREAS: usize = 12;

pub(super) fn section(profile: &Profile, notes: &Notes, header: &Header, summary: Option<&Summary>) -> Section {
    let mut section = Section::default();
    let (framing, unit, timeout) = (header.rig.framing, header.rig.unit, profile.timeout.as_millis());
    section.facts.push(("Addressing", format!("{framing}, unit {unit}, response timeout {timeout} ms")));
    if profile.maps_to_plc() {
        section.facts.push(("PLC mapping", mapping(profile, notes)));
        section.beyond_rig.clone_from(&notes.inconclusive);
    }
    add_habits(&mut section, profile, notes, header);
    section.untested = untested(profile);
    if let Some(summary) = summary {
        section.lost = summary.restored.lost.iter().map(|values| lost(profile, values)).collect();
    }
    section.reply_times = match summary {
        // A soak run's record holds only its failures.
        Some(summary) if summary.soak.is_some() => summary.reply_times.clone(),
        _ => notes.latencies.by_function(),
    };
    section.labels = section.reply_times.keys().map(|key| (key.clone(), key.replace("fc", "FC\u{A0}"))).collect();
    section.page = Some(Page::new("map", "Address map", map::address_map(profile, notes).into_string()));
    section
}

fn mapping(profile: &Profile, notes: &Notes) -> String {
    let cases = counted(notes.mapped, "case");
    match profile.supplement.plc_view {
        Some(PlcView::S7) if notes.mapped > 0 => format!("checked against the CPU's memory over S7, in {cases}"),
        Some(PlcView::Observer) if notes.mapped > 0 => {
            format!("checked against the reference slave's memory, in {cases}")
        }
        Some(PlcView::S7 | PlcView::Observer) => "not checked: no mapping case came to a verdict".to_owned(),
        _ => "not checked: the run had no S7 channel to show which memory an address reaches".to_owned(),
    }
}

/// Those that the profile declares, as the run has revised and added to them.
fn add_habits(section: &mut Section, profile: &Profile, notes: &Notes, header: &Header) {
    let mut in_force = profile.habits().clone();
    for habit in &notes.found_habits {
        in_force.add(habit);
    }
    let (declared, habits) = (profile.habits().list(), in_force.list());
    section.habits = habits.iter().map(|habit| habit_note(habit, &declared, &notes.found_habits)).collect();
    for coverage in &header.requirements {
        let is_set_aside = habit_objection(&in_force, profile.framing, coverage.rule).is_some();
        if is_set_aside {
            section.set_aside.insert(coverage.requirement.id.clone());
        }
        let rule = if coverage.rule == Rule::PastEnd { Rule::Unmapped } else { coverage.rule };
        if is_set_aside || habits.iter().any(|habit| habit.departs_from_standard() && habit.rule() == rule) {
            section.departed_from.insert(coverage.requirement.id.clone());
        }
    }
}

fn habit_note(habit: &Habit, declared: &[Habit], found: &[Habit]) -> HabitNote {
    let has_key = |other: &Habit| other.key() == habit.key();
    let source = match (declared.iter().any(has_key), found.iter().any(has_key)) {
        (true, false) => "declared in the profile",
        (true, true) => "declared in the profile, but this run found more",
        (false, _) => "found by this run, and not declared in the profile",
    };
    let standard = if habit.departs_from_standard() { "departs from the standard" } else { "the standard allows it" };
    let mut note = HabitNote::default();
    note.key = habit.key();
    note.description = habit.to_string();
    note.standing = format!("{}: {source}; {standard}", habit.key());
    note.departs = habit.departs_from_standard();
    note
}

fn untested(profile: &Profile) -> Vec<(String, String)> {
    let mut list = Vec::new();
    if let Some(writes) =
        writes_to(profile, |area| area.keep_out && (area.is_mapped() || !profile.supplement.protect_unlisted))
    {
        list.push((writes, "the profile marks them keep_out".to_owned()));
    }
    if profile.supplement.protect_unlisted {
        list.push((
            "Writes to addresses that are not listed".to_owned(),
            "the profile has protect_unlisted".to_owned(),
        ));
    }
    if let Some(writes) = writes_to(profile, |area| area.write.is_empty() && !area.keep_out && !area.is_restorable()) {
        list.push((writes, "they cannot be read, and the profile gives no value to put back".to_owned()));
    }
    if profile.supplement.hold_reg_is_unplaced {
        let why = "MB_HOLD_REG has neither `db` nor `byte` in the profile";
        list.push(("The memory behind the holding registers".to_owned(), why.to_owned()));
    }
    for rule in profile.untestable() {
        let what = format!("{} (section {})", rule.rule, rule.section);
        list.push((what, format!("not testable on the wire: {}", rule.reason)));
    }
    list
}

/// Names the areas that are spared, if any are.
fn writes_to(profile: &Profile, is_spared: impl Fn(&Area) -> bool) -> Option<String> {
    let spared = profile.map.areas().filter(|area| area.table.takes_writes() && is_spared(area));
    let areas: Vec<String> = spared.map(|area| format!("{} {}", area.table, area.span)).collect();
    match areas.len() {
        0 => None,
        1..=NAMED_AREAS => Some(format!("Writes to {}", areas.join(", "))),
        count => Some(format!("Writes to {} and {} more", areas[..NAMED_AREAS].join(", "), count - NAMED_AREAS)),
    }
}
