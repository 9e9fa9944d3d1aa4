//! A checked profile: the file, the command line's overrides, and all that follows from them.

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_wire::{Framing, Function, Line, Parity, Span, SubFunction, Table, Unit};

use crate::document::Document;
use crate::file::{FramingName, ProfileFile};
use crate::habits::Habits;
use crate::{
    AddressMap, Area, Citation, Clause, Diagnostic, Family, Gaps, Limits, Manual, Problem, Proviso, Rule, Supplement,
    counter, marks,
};

/// The kind of link that a profile is to be used on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Serial,
    Tcp,
}

#[derive(Debug, Clone, Default)]
pub struct Overrides {
    pub transport: Option<Transport>,
    pub unit: Option<u16>,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<u8>,
    pub firmware: Option<String>,
    pub serial_number: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Profile {
    /// As written, with the overrides applied.
    pub file: ProfileFile,
    pub supplement: Supplement,
    pub unit: Unit,
    pub framing: Framing,
    pub line: Line,
    pub timeout: Duration,
    /// The functions that the device serves on this kind of link.
    pub functions: BTreeSet<Function>,
    pub sub_functions: BTreeSet<SubFunction>,
    /// What FC 07 returns, if that is fixed.
    pub exception_status: Option<u8>,
    pub map: AddressMap,
    pub limits: Limits,
    pub gaps: Gaps,
    /// Rules that the family has but that do not bind a device with these parameters.
    pub(crate) exempt: Vec<Rule>,
    /// A state in which the device refuses every request for data.
    pub halted: Option<Rule>,
    pub connections: u8,
    /// How long a TCP server waits for the rest of a request, if its manual says.
    pub receive_timeout: Option<Duration>,
    /// What is odd but does not stop the device.
    pub warnings: Vec<String>,
}

impl Profile {
    /// `origin` names the file in messages.
    pub fn parse(origin: &str, text: &str, overrides: &Overrides) -> Result<Self, Diagnostic> {
        let (mut value, mut document) = Document::read("profile", origin, text, &crate::schema())?;
        let supplement = document.convert(Supplement::split_off(&mut value))?;
        let mut file = document.convert(value)?;
        overrides.apply(&mut file, &mut document);
        Self::build(file, supplement).map_err(|problem| document.explain(&problem))
    }

    /// As [`Self::from_parts`], for a profile with no habits or counters.
    pub fn from_file(origin: &str, file: &ProfileFile, overrides: &Overrides) -> Result<Self, Diagnostic> {
        Self::from_parts(origin, file, &Supplement::default(), overrides)
    }

    /// For a profile kept in a record or a restore file.
    pub fn from_parts(
        origin: &str,
        file: &ProfileFile,
        supplement: &Supplement,
        overrides: &Overrides,
    ) -> Result<Self, Diagnostic> {
        // Through TOML again, so that an edited record meets the same range checks as a typed profile.
        let unreadable = |error| Diagnostic(format!("the profile in {origin} cannot be read: {error}"));
        let sections =
            Supplement { protect_unlisted: false, ..supplement.clone() }.with_facts_of(&Supplement::default());
        // A plain key must come before the first section.
        let mut text = if supplement.protect_unlisted { "protect_unlisted = true\n" } else { "" }.to_owned();
        text += &toml::to_string(file).map_err(unreadable)?;
        text += &toml::to_string(&sections).map_err(unreadable)?;
        let mut profile = Self::parse(origin, &text, overrides)?;
        // That text states every key, whether or not the user's did.
        profile.supplement = profile.supplement.with_facts_of(supplement);
        Ok(profile)
    }

    fn build(file: ProfileFile, supplement: Supplement) -> Result<Self, Problem> {
        file.check_sections()?;
        Problem::unless(supplement.ac31.is_none() || file.family == Family::Modbus, || {
            Problem::new("ac31", "[ac31] is for family modbus", "remove it")
        })?;
        Problem::unless(
            supplement.modbus_fb.is_none() || matches!(file.family, Family::Cp341 | Family::Cp441),
            || Problem::new("modbus_fb", format!("`modbus_fb` has no meaning in family {}", file.family), "remove it"),
        )?;
        let mut profile = Self { supplement, ..Self::blank(file)? };
        profile.file.family.describe(&mut profile)?;
        if profile.framing == Framing::Ascii {
            let pause = Duration::from_millis(profile.file.line.character_timeout_ms.unwrap_or(1000).into());
            profile.gaps = Gaps { between_frames: Duration::ZERO, ..Gaps::at(pause) };
        }
        Problem::unless(
            profile.line.data_bits == 8 || (profile.line.data_bits, profile.framing) == (7, Framing::Ascii),
            || Problem::new("line.data_bits", "RTU needs 8 data bits, and ASCII 7 or 8", "remove `data_bits`"),
        )?;
        marks::apply(&profile.file, &mut profile.map)?;
        if profile.supplement.protect_unlisted {
            marks::keep_out_of_unlisted(&mut profile.map);
        }
        profile.map.names.clone_from(&profile.supplement.names);
        counter::apply(&mut profile)?;
        crate::alias::apply(&mut profile)?;
        profile.habits().check(&profile)?;
        marks::check_known(&profile.file, &profile.map)?;
        profile.map.make_labels_unique();
        profile.check_waivers()?;
        Ok(profile)
    }

    /// The standard's defaults and an empty map, for the family to fill in.
    fn blank(file: ProfileFile) -> Result<Self, Problem> {
        let defaults = file.family.defaults();
        let framing = file.framing.unwrap_or(defaults.framings[0]);
        Problem::unless(defaults.framings.contains(&framing), || {
            let help = match framing {
                FramingName::Tcp => "it is a serial device: use --port, or --rtu-over-tcp for a serial device server",
                _ if defaults.framings[0] == FramingName::Tcp => "it is a TCP server: use --tcp",
                _ => "remove `framing`",
            };
            Problem::new(
                "framing",
                format!("family {} does not speak {}", file.family, format!("{framing:?}").to_uppercase()),
                help,
            )
        })?;
        let framing = match framing {
            FramingName::Rtu => Framing::Rtu,
            FramingName::Ascii => Framing::Ascii,
            FramingName::Tcp => Framing::Tcp,
        };
        let unit = file.unit.or(defaults.unit).or((framing == Framing::Tcp).then_some(Unit::SERVER.0));
        let unit =
            unit.ok_or_else(|| Problem::new("unit", "`unit` is missing", "add the slave address, such as `unit = 1`"))?;
        let line = Line {
            baud: file.line.baud.unwrap_or(defaults.baud),
            data_bits: file.line.data_bits.unwrap_or(if framing == Framing::Ascii { 7 } else { 8 }),
            parity: file.line.parity.unwrap_or(defaults.parity),
            stop_bits: file.line.stop_bits.unwrap_or(1),
        };
        Ok(Self {
            supplement: Supplement::default(),
            unit: Unit(unit),
            framing,
            line,
            timeout: Duration::from_millis(file.line.response_timeout_ms.unwrap_or(defaults.timeout_ms).into()),
            functions: Function::BASIC.into(),
            sub_functions: BTreeSet::new(),
            exception_status: None,
            map: AddressMap::new(),
            limits: Limits::STANDARD,
            gaps: Gaps::standard(&line),
            exempt: Vec::new(),
            halted: None,
            connections: file.tcp.connections.unwrap_or(2),
            receive_timeout: None,
            warnings: Vec::new(),
            file,
        })
    }

    fn check_waivers(&self) -> Result<(), Problem> {
        let manual = self.manual();
        let ids: Vec<String> = manual.citations().map(|citation| manual.id_of(citation.name)).collect();
        for (index, waiver) in self.file.waiver.iter().enumerate() {
            let key = |name: &str| format!("waiver.{index}.{name}");
            Problem::unless(!waiver.reason.is_empty(), || {
                Problem::new(key("reason"), "the reason is empty", "say why the deviation is accepted")
            })?;
            Problem::unless(!waiver.scope().is_empty(), || {
                Problem::new(key("requirement"), "the waiver covers nothing", "add `requirement`, `cases` or both")
            })?;
            if let Some(id) =
                waiver.requirement.as_ref().filter(|id| !ids.iter().any(|known| known.eq_ignore_ascii_case(id)))
            {
                let help = crate::did_you_mean(id, &ids).unwrap_or_else(|| "copy the id from a report".to_owned());
                return Err(Problem::new(key("requirement"), format!("there is no requirement `{id}`"), help));
            }
        }
        Ok(())
    }

    /// Checks the unit against the standard's range for this link.
    pub(crate) fn check_standard_unit(&self) -> Result<(), Problem> {
        let range = if self.framing.is_serial() { 1..=247 } else { 0..=255 };
        Problem::unless(range.contains(&self.unit.0), || {
            let help = format!("give the device's own address, from {} to {}", range.start(), range.end());
            Problem::new("unit", format!("unit {} is not a slave address on this link", self.unit), help)
        })
    }

    pub fn family(&self) -> Family {
        self.file.family
    }

    pub fn habits(&self) -> &Habits {
        &self.supplement.habits
    }

    pub fn manual(&self) -> &'static Manual {
        self.file.family.manual()
    }

    /// The source of a rule, if it binds this device.
    pub fn clause(&self, rule: Rule) -> Option<&'static Clause> {
        if self.exempt.contains(&rule) {
            return None;
        }
        self.proviso(rule, |proviso| proviso.covers_device(self)).or_else(|| self.manual().clause(rule))
    }

    /// The clause that takes the rule's place for this request's PDU, if the manual is less firm about it.
    pub fn proviso_for(&self, rule: Rule, request: &[u8]) -> Option<&'static Clause> {
        self.proviso(rule, |proviso| proviso.covers_request(self, request))
    }

    fn proviso(&self, rule: Rule, applies: impl Fn(&Proviso) -> bool) -> Option<&'static Clause> {
        let mut provisos = self.family().provisos().iter();
        provisos.find(|proviso| proviso.clause.rule == rule && applies(proviso)).map(|proviso| &proviso.clause)
    }

    /// Every requirement of the family, as firm as it is for this device.
    pub fn citations(&self) -> impl Iterator<Item = Citation> {
        self.manual().citations().map(|citation| self.amended(citation))
    }

    /// The source of the requirement with this name, if it binds this device.
    pub fn citation(&self, name: &str) -> Option<Citation> {
        let citation = self.manual().citations().find(|citation| citation.name == name)?;
        if self.exempt.contains(&citation.clause.rule) { None } else { Some(self.amended(citation)) }
    }

    /// The requirement that `rule` stands for within the case with this id.
    pub fn citation_in(&self, case: &str, rule: Rule) -> Option<Citation> {
        self.manual().citation_in(case, rule).map(|citation| self.amended(citation))
    }

    fn amended(&self, citation: Citation) -> Citation {
        match self.proviso(citation.clause.rule, |proviso| proviso.covers_device(self)) {
            Some(clause) if !citation.is_special_case() => clause.into(),
            _ => citation,
        }
    }

    /// Whether the manual promises that a request may span adjoining areas.
    pub fn joins_areas(&self) -> bool {
        self.clause(Rule::AdjoiningAreas).is_some_and(Clause::is_binding)
    }

    /// Whether the device may refuse a request for `span` just because it lies in more than one area.
    pub fn may_refuse_across(&self, table: Table, span: Span) -> bool {
        span.count() > 1 && self.map.pieces(table, span).nth(1).is_some() && !self.joins_areas()
    }

    /// Whether the manual says that the spare bits of a read's last byte are zero.
    pub fn has_zero_spare_bits(&self) -> bool {
        self.manual().special_cases.iter().all(|citation| citation.name != "spare-bits")
    }

    /// Whether the manual both gives and denies the device FC 11, and the profile does not settle it.
    pub fn may_lack_event_counter(&self) -> bool {
        self.family() == Family::CmPtp && self.serves(Function::EVENT_COUNTER) && !self.supplement.states_event_counter
    }

    /// The first addresses of `span` at which no frame may aim a write.
    pub fn kept_out(&self, table: Table, span: Span) -> Option<Span> {
        if self.supplement.protect_unlisted && self.map.table(table).is_empty() {
            return Some(span);
        }
        self.map.pieces(table, span).find(|(area, _)| area.keep_out).map(|(_, part)| part)
    }

    /// Whether a write to outputs that do not exist stops the CPU.
    pub fn has_unmasked_outputs(&self) -> bool {
        matches!(self.family(), Family::Cp341 | Family::Cp441)
            && !self.supplement.modbus_fb.is_some_and(|block| block.ob_mask)
    }

    /// Whether the profile shows that a write aimed here may stop the CPU.
    pub fn write_may_stop_cpu(&self, table: Table, span: Span) -> bool {
        let is_absent_output = |area: &Area| area.is_output() && area.write.contains(&Rule::AbsentMemoryWrite);
        self.has_unmasked_outputs() && self.map.pieces(table, span).any(|(area, _)| is_absent_output(area))
    }

    /// The manual's rules that concern this device, and that no case can test.
    pub fn untestable(&self) -> impl Iterator<Item = &'static crate::Untestable> {
        self.manual().untestable.iter().filter(|rule| crate::family::modbus::is_relevant(rule, self))
    }

    pub fn serves(&self, function: Function) -> bool {
        self.functions.contains(&function)
    }
}

impl Overrides {
    fn apply(&self, file: &mut ProfileFile, document: &mut Document) {
        let is_tcp = file.framing.unwrap_or(file.family.defaults().framings[0]) == FramingName::Tcp;
        let framing = match (self.transport, is_tcp) {
            (Some(Transport::Tcp), false) => Some(FramingName::Tcp),
            (Some(Transport::Serial), true) => Some(FramingName::Rtu),
            _ => None,
        };
        if framing.is_some() {
            (file.framing, file.line.data_bits) = (framing, None);
            document.forget("framing");
        }
        if self.unit.is_some() {
            file.unit = self.unit;
            document.forget("unit");
        }
        file.line.baud = self.baud.or(file.line.baud);
        file.line.parity = self.parity.or(file.line.parity);
        file.line.stop_bits = self.stop_bits.or(file.line.stop_bits);
        file.device.firmware = self.firmware.clone().or(file.device.firmware.take());
        file.device.serial_number = self.serial_number.clone().or(file.device.serial_number.take());
    }
}
