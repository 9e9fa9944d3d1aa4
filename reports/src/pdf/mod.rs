//! `certificate.pdf`.

mod layout;

use std::io;

use mbspec_record::Verdict;
use mbspec_record::explain::Explain;

use crate::overview::Overview;
use layout::{Cell, Colour, INK, Layout, SOFT, Style, WIDTH};

const BODY: Style = Style { size: 9.0, bold: false, colour: INK };
const LABEL: Style = Style { colour: SOFT, ..BODY };
const SMALL: Style = Style { size: 7.5, ..LABEL };
const STRONG: Style = Style { bold: true, ..BODY };
/// The cases of a finding that are named.
const NAMED_CASES: usize = 6;

/// The colour of text, and of the ground behind it.
fn tones(verdict: Verdict) -> (Colour, Colour) {
    match verdict {
        Verdict::Pass => ([0x17, 0x70, 0x3A], [0xE7, 0xF5, 0xEC]),
        Verdict::Warn => ([0x8A, 0x5A, 0x00], [0xFD, 0xF3, 0xDC]),
        Verdict::Fail => ([0xB3, 0x26, 0x1E], [0xFD, 0xEC, 0xEB]),
        Verdict::Skip | Verdict::Error => ([0x4D, 0x5A, 0x6B], [0xED, 0xF0, 0xF4]),
    }
}

fn cell(width: f32, text: impl Into<String>, style: Style) -> Cell {
    (width, vec![(text.into(), style)])
}

fn result(width: f32, text: impl ToString, tone: Verdict) -> Cell {
    cell(width, text.to_string(), Style { colour: tones(tone).0, ..STRONG })
}

fn heading(page: &mut Layout, text: &str) {
    page.space(14.0);
    page.keep(70.0);
    page.row(&[cell(WIDTH, text, Style { size: 12.0, ..STRONG })], None);
    page.rule(0.0, WIDTH, INK);
}

pub(crate) fn certificate<P: Explain>(overview: &Overview<P>) -> io::Result<Vec<u8>> {
    let mut page = Layout::new()?;
    front(&mut page, overview);
    findings(&mut page, overview);
    heading(&mut page, "What was not tested, and why");
    for (what, why) in overview.untested() {
        page.ruled_row(&[cell(200.0, what, BODY), cell(WIDTH - 200.0, why, LABEL)]);
    }
    requirements(&mut page, overview);
    page.finish(
        &format!("{} conformance certificate: {}", P::NAME, overview.device.name),
        &format!("Record SHA-256 {}", overview.sha256),
    )
}

fn front<P: Explain>(page: &mut Layout, overview: &Overview<P>) {
    page.row(&[cell(WIDTH, format!("{} conformance certificate", P::NAME), Style { size: 20.0, ..STRONG })], None);
    page.row(
        &[cell(WIDTH, format!("This is the tester's own report. It is not a {} certification.", P::CERTIFIER), LABEL)],
        None,
    );
    page.space(10.0);
    let (compliance, why) = overview.compliance();
    let (words, (colour, ground)) = (compliance.to_string(), tones(compliance.tone()));
    let verdict = (format!("Verdict: {words}"), Style { size: 17.0, colour, ..STRONG });
    page.row(
        &[(WIDTH, vec![verdict, (overview.device.name.clone(), Style { size: 11.0, ..STRONG }), (why, BODY)])],
        Some((colour, ground)),
    );
    let lost = overview.lost();
    let lost = (!lost.is_empty())
        .then(|| (format!("Values that were not put back: {}", lost[..lost.len().min(5)].join("; ")), Verdict::Fail));
    for (notice, tone) in overview.stand_in().map(|notice| (notice, Verdict::Skip)).into_iter().chain(lost) {
        page.space(6.0);
        page.row(&[cell(WIDTH, notice, STRONG)], Some(tones(tone)));
    }
    heading(page, "Device and test");
    for (label, value) in overview.facts() {
        page.ruled_row(&[cell(100.0, label, LABEL), cell(WIDTH - 100.0, value, BODY)]);
    }
    page.space(8.0);
    let method = "Each requirement is our own wording of the source cited for it, and has a basis: stated in that source, inferred from it, or left open \
        by it. Only a stated must-requirement can fail a device. The verdict holds for this device as the profile describes it, on this link, at this depth. \
        The command mbspec verify checks the record whose SHA-256 is given here, and judges its frames again.";
    page.row(&[cell(WIDTH, method, SMALL)], None);
    page.keep(90.0);
    page.space(56.0);
    let third = WIDTH / 3.0;
    for index in 0..3u8 {
        page.rule(third * f32::from(index), third - 18.0, INK);
    }
    page.row(&["Place and date", "Name of the tester", "Signature"].map(|label| cell(third, label, SMALL)), None);
}

fn findings<P: Explain>(page: &mut Layout, overview: &Overview<P>) {
    if !overview.groups.is_empty() {
        heading(page, "Findings");
    }
    for group in &overview.groups {
        let seen = group
            .examples
            .iter()
            .flat_map(|case| &case.findings)
            .take(1)
            .map(|finding| (format!("First seen: {}.", crate::findings::headline(finding)), BODY));
        let more = if group.count > NAMED_CASES as u64 {
            format!(" and {} more", group.count - NAMED_CASES as u64)
        } else {
            String::new()
        };
        let cases =
            format!("{}, in {}{more}", group.requirement, group.ids[..group.ids.len().min(NAMED_CASES)].join(", "));
        let text =
            [(overview.subject_of(group).title, STRONG)].into_iter().chain(seen).chain([(cases, SMALL)]).collect();
        let label = if group.waiver.is_some() {
            result(60.0, "waived", Verdict::Warn)
        } else {
            result(60.0, group.verdict, group.verdict)
        };
        page.ruled_row(&[label, (WIDTH - 60.0, text)]);
    }
    let habits = overview.habits();
    if !habits.is_empty() {
        heading(page, "Habits that the tests allowed for");
    }
    for habit in habits {
        page.ruled_row(&[(WIDTH, vec![(habit.description.clone(), BODY), (habit.standing.clone(), SMALL)])]);
    }
    heading(page, "Waivers");
    if overview.waivers().next().is_none() {
        page.row(&[cell(WIDTH, "None.", BODY)], None);
    }
    for (waiver, state, _) in overview.waivers() {
        page.ruled_row(&[
            (200.0, vec![(waiver.scope(), BODY), (state, SMALL)]),
            cell(WIDTH - 200.0, &waiver.reason, BODY),
        ]);
    }
}

fn requirements<P: Explain>(page: &mut Layout, overview: &Overview<P>) {
    heading(page, "Result for each requirement");
    let mut sorted: Vec<_> = overview.applicable().collect();
    sorted.sort_by_key(|coverage| {
        overview
            .header
            .requirements
            .iter()
            .position(|first| first.requirement.document == coverage.requirement.document)
    });
    let widths = [255.0, 75.0, 65.0, 35.0, 65.0];
    for chapter in sorted.chunk_by(|one, next| one.requirement.document == next.requirement.document) {
        page.space(6.0);
        page.keep(70.0);
        page.row(&[cell(WIDTH, &chapter[0].requirement.document, STRONG)], None);
        page.ruled_row(
            &widths
                .into_iter()
                .zip(["Requirement", "Section", "Level, basis", "Cases", "Result"])
                .map(|(width, title)| cell(width, title, SMALL))
                .collect::<Vec<_>>(),
        );
        for coverage in chapter {
            let (requirement, standing) = (&coverage.requirement, overview.standing(coverage));
            let judged = overview.tallies.get(&requirement.id).map_or(0, |tally| tally.counts.judged());
            page.ruled_row(&[
                (
                    widths[0],
                    vec![(requirement.wording.clone(), Style { size: 8.5, ..BODY }), (requirement.id.clone(), SMALL)],
                ),
                cell(widths[1], &requirement.section, SMALL),
                cell(widths[2], requirement.strength(), SMALL),
                cell(widths[3], judged.to_string(), SMALL),
                result(widths[4] + 8.0, standing, standing.tone()),
            ]);
        }
    }
}
