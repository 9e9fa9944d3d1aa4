//! How a protocol explains its part of a record. The reports call these traits, and neither side names the other.

mod diagnosis;
mod frames;
mod section;

use std::collections::BTreeSet;

use crate::{CaseRecord, Finding, Frame, Header, Protocol, RecordError, Sender, Summary};
pub use diagnosis::{Diagnosis, FindingAt};
pub use frames::{Field, Marked, Packet, Row};
pub use section::{HabitNote, Page, Section};

/// All that JUnit, the page, the certificate, the capture and the terminal need of a protocol.
pub trait Explain: Protocol {
    /// In titles, such as "Modbus".
    const NAME: &str;
    /// What kind of device it tests, such as "slave".
    const DEVICE: &str;
    /// Whose certification a report must not be taken for.
    const CERTIFIER: &str;

    /// A checked profile.
    type Profile;
    /// What it keeps from one pass over the cases. It must not grow with their number.
    type Notes: Default;

    /// The error says what is wrong with the recorded profile.
    fn profile(file: &Self::ProfileFile, supplement: &Self::Supplement) -> Result<Self::Profile, String>;

    /// Is given each case in turn. Returns the key of the habit that the case reports, if it reports one.
    fn note(
        profile: &Self::Profile,
        notes: &mut Self::Notes,
        case: &CaseRecord<Self>,
        observed: Option<&Self::Observed>,
    ) -> Option<&'static str>;

    fn section(
        profile: &Self::Profile,
        notes: &Self::Notes,
        header: &Header<Self>,
        summary: Option<&Summary<Self>>,
    ) -> Section;

    /// Sorts the findings of a whole run by the bug behind them. Any that it leaves out go by their requirement.
    fn causes(
        _profile: &Self::Profile,
        _cases: &mut dyn Iterator<Item = (CaseRecord<Self>, Option<Self::Observed>)>,
    ) -> Vec<Diagnosis> {
        Vec::new()
    }

    /// The frames behind a finding.
    fn frames(profile: &Self::Profile, case: &CaseRecord<Self>, finding: &Finding) -> Vec<Row>;

    fn packet(profile: &Self::Profile, frame: Frame<'_>) -> Packet;
}

/// What baselines and `diff` need besides. A line of a baseline is a frame, as words and bytes with spaces between.
pub trait Snapshot: Explain {
    /// What the marks `>` and `<` mean, for the comment that heads the file.
    const LEGEND: &str;
    const FRAMINGS: &[(&str, Self::Framing)];

    /// With all masked that two runs of the same firmware need not share.
    fn lines(framing: Self::Framing, exchange: &Self::Exchange) -> Vec<(Sender, String)>;

    /// A word or byte of a line that somebody may have typed, as [`Self::lines`] writes it.
    fn spelling(token: &str) -> Option<String>;

    fn meaning(profile: &Self::Profile, sender: Sender, line: &str) -> Option<String>;

    /// Those of `ids` that are cases of this profile, at any depth.
    fn existing(profile: &Self::Profile, ids: &BTreeSet<&str>) -> BTreeSet<String>;
}

/// What `verify` needs besides.
pub trait Recheck: Explain {
    /// Gives a case the findings and the verdict that its exchanges show.
    fn judge(profile: &Self::Profile, header: &Header<Self>)
    -> impl Fn(&mut CaseRecord<Self>, Option<&Self::Observed>);

    /// Generates the cases again, and tells `differs` wherever the record is not true to them.
    fn compare_cases(
        profile: &Self::Profile,
        notes: &Self::Notes,
        header: &Header<Self>,
        extent: RunExtent,
        cases: impl Iterator<Item = Result<CaseRecord<Self>, RecordError>>,
        differs: &mut dyn FnMut(String),
    ) -> Result<(), RecordError>;
}

/// How much of what its patterns select a record must hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunExtent {
    Whole,
    /// It is a shard, or the run is unfinished.
    Part,
}
