//! `certificate.pdf`.

mod draw;
mod fonts;
mod layout;

use std::io;

use mbspec_record::Verdict;
use mbspec_record::explain::Explain;
use mbspec_record::text::counted;

use crate::findings::headline;
use crate::overview::Overview;
pub use fonts::Fonts;
use fonts::Weight;
use layout::{Cell, Colour, INK, Layout, SOFT, Style, WIDTH};

const BODY: Style = Style { size: 9.0, weight: Weight::Regular, colour: INK };
const LABEL: Style = Style { colour: SOFT, ..BODY };
const SMALL: Style = Style { size: 7.5, ..LABEL };
const STRONG: Style = Style { weight: Weight::Bold, ..BODY };
/// Of a cause, and of the changes against a baseline.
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

/// What follows goes on under it on each further page.
fn heading(page: &mut Layout<'_>, text: &str) {
    page.continue_under(Vec::new());
    page.space(14.0);
    page.keep(90.0);
    page.row(&[cell(WIDTH, text, Style { size: 12.0, ..STRONG })], None);
    page.rule(0.0, WIDTH, INK);
    page.continue_under(vec![vec![cell(WIDTH, format!("{text} (continued)"), STRONG)]]);
}

/// Such as "a, b and 3 more".
fn some_of(ids: &[&str]) -> String {
    let more = if ids.len() > NAMED_CASES { format!(" and {} more", ids.len() - NAMED_CASES) } else { String::new() };
    ids[..ids.len().min(NAMED_CASES)].join(", ") + &more
}

pub(crate) fn certificate<P: Explain>(overview: &Overview<P>, fonts: &mut Fonts) -> io::Result<Vec<u8>> {
    let mut page = Layout::new(fonts);
    front(&mut page, overview);
    causes(&mut page, overview);
    facts(&mut page, overview);
    allowances(&mut page, overview);
    heading(&mut page, "What was not tested, and why");
    for untested in overview.untested() {
        let what = [(untested.what, BODY)].into_iter().chain(untested.id.map(|id| (id, SMALL))).collect();
        page.ruled_row(&[(WIDTH / 2.0, what), cell(WIDTH / 2.0, untested.why, LABEL)]);
    }
    requirements(&mut page, overview);
    page.finish(
        &format!("{} conformance certificate: {}", P::NAME, overview.device.name),
        &format!("Record SHA-256 {}", overview.sha256),
    )
}

fn front<P: Explain>(page: &mut Layout<'_>, overview: &Overview<P>) {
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
        &[(
            WIDTH,
            vec![
                verdict,
                (overview.device.name.clone(), Style { size: 11.0, ..STRONG }),
                (why, BODY),
                (format!("Link: {}", overview.header.rig.link), LABEL),
            ],
        )],
        Some((colour, ground)),
    );
    let lost = overview.lost();
    let lost = (!lost.is_empty())
        .then(|| (format!("Values that were not put back: {}", lost[..lost.len().min(5)].join("; ")), Verdict::Fail));
    let baseline = overview.baseline.as_ref().zip(overview.baseline_failure()).map(|(baseline, failure)| {
        let changed: Vec<&str> = baseline.comparison.changed.iter().map(|change| change.id.as_str()).collect();
        (if changed.is_empty() { failure } else { format!("{failure} Changed: {}.", some_of(&changed)) }, Verdict::Fail)
    });
    for (notice, tone) in
        overview.stand_in().map(|notice| (notice, Verdict::Skip)).into_iter().chain(lost).chain(baseline)
    {
        page.space(6.0);
        page.row(&[cell(WIDTH, notice, STRONG)], Some(tones(tone)));
    }
}

fn causes<P: Explain>(page: &mut Layout<'_>, overview: &Overview<P>) {
    if !overview.causes().is_empty() {
        heading(page, "What was found");
    }
    for (number, cause) in (1..).zip(overview.causes()) {
        let mut text = vec![(format!("Cause {number}: {}", cause.title), STRONG)];
        if let Some((case, finding)) = cause.examples.first().and_then(|case| Some((case, case.findings.first()?)))
            && case.is_planned()
        {
            text.push((
                format!("Seen in {}, such as {}: {}.", counted(cause.cases.len(), "case"), case.id, headline(finding)),
                BODY,
            ));
        }
        let ids: Vec<&str> = cause.requirements.iter().map(|broken| broken.id.as_str()).collect();
        text.push((
            format!(
                "It concerns {}, which the table at the end gives in words: {}",
                counted(ids.len(), "requirement"),
                ids.join(", ")
            ),
            SMALL,
        ));
        page.ruled_row(&[result(50.0, cause.label(), cause.verdict), (WIDTH - 50.0, text)]);
    }
}

fn facts<P: Explain>(page: &mut Layout<'_>, overview: &Overview<P>) {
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

fn allowances<P: Explain>(page: &mut Layout<'_>, overview: &Overview<P>) {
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

fn requirements<P: Explain>(page: &mut Layout<'_>, overview: &Overview<P>) {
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
        let document = &chapter[0].requirement.document;
        let titles = widths.into_iter().zip(["Requirement", "Section", "Level, basis", "Cases", "Result"]);
        let titles: Vec<Cell> = titles.map(|(width, title)| cell(width, title, SMALL)).collect();
        page.continue_under(Vec::new());
        page.space(6.0);
        page.keep(70.0);
        page.row(&[cell(WIDTH, document, STRONG)], None);
        page.ruled_row(&titles);
        page.continue_under(vec![vec![cell(WIDTH, format!("{document} (continued)"), STRONG)], titles]);
        for coverage in chapter {
            let (requirement, standing) = (&coverage.requirement, overview.standing(coverage));
            let judged = overview.tallies.get(&requirement.id).map_or(0, |tally| tally.counts.judged());
            let mut outcome = result(widths[4] + 8.0, standing, standing.tone());
            outcome.1.extend(overview.causes_of(&requirement.id).map(|causes| (causes, SMALL)));
            page.ruled_row(&[
                (
                    widths[0],
                    vec![(requirement.wording.clone(), Style { size: 8.5, ..BODY }), (requirement.id.clone(), SMALL)],
                ),
                cell(widths[1], &requirement.section, SMALL),
                cell(widths[2], requirement.strength(), SMALL),
                cell(widths[3], judged.to_string(), SMALL),
                outcome,
            ]);
        }
    }
}
