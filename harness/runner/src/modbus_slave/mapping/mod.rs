//! Playing a mapping case: its requests, with a look at the PLC's memory after each, and an experiment if they differ.

mod channel;
mod experiment;
mod search;

use std::time::Duration;

use mbspec_profile::habits::Delay;
use mbspec_profile::{PlcBits, Profile};
use mbspec_record::{Reason, ReasonKind};
use mbspec_suites::{Case, MappingCheck, Step, plc_patterns};
use mbspec_wire::{Span, Table};

use crate::RunError;
use crate::modbus_slave::explain::addressed;
use crate::modbus_slave::judge::mapping::{Comparison, values_in};
use crate::modbus_slave::record::sighting::{Action, ExchangeAt, Look};
use crate::modbus_slave::record::{CaseRecord, Exchange, Observed, Purpose, Sighting};
use crate::modbus_slave::{Backup, Player, Wait};
use crate::s7::PlcError;
pub(crate) use channel::Channel;
pub(crate) use search::Displacement;
use search::Search;

/// Longer than the 150 ms that an S7 CPU allows a scan unless it is told otherwise.
const SCAN: Duration = Duration::from_millis(200);
const TRIES_OF_A_REPEAT: usize = 3;

pub(crate) const NO_CHANNEL: &str = "the PLC's memory is not on the wire; name the CPU under [plc] in a rig file";
const PROGRAMS: &str = "the PLC's program rewrites these addresses";
const BLANK: &str = "the PLC holds the same in each of these bytes, so a read alone shows nothing";
const UNSTEADY: &str = "one read differed from the PLC, as if the program had changed it for a moment";
const UNANSWERED: &str = "the device did not answer when the case was repeated";

/// The addresses of a mapping case, and the memory behind them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Subject {
    pub(crate) check: MappingCheck,
    table: Table,
    span: Span,
    pub(crate) place: PlcBits,
}

impl Subject {
    /// `None` for a case of another suite.
    pub(crate) fn of(profile: &Profile, case: &Case) -> Option<Self> {
        let check = MappingCheck::of(&case.id)?;
        let (table, span) = addressed(profile.framing, &case.steps.first()?.bytes())?;
        Some(Self { check, table, span, place: profile.plc_bits(table, span)? })
    }
}

/// Why a case is not played to its end.
enum Stop {
    /// A step got no good reply, which is the wire's finding.
    Wire,
    Reason(Reason),
    Run(RunError),
}

impl From<RunError> for Stop {
    fn from(error: RunError) -> Self {
        Self::Run(error)
    }
}

impl From<PlcError> for Stop {
    fn from(error: PlcError) -> Self {
        Self::Reason(Reason::new(ReasonKind::Rig, error.to_string()))
    }
}

enum Pace<'s> {
    /// The case's own steps.
    First,
    /// Again, with a search for the values.
    Searching(&'s mut Search),
    /// Again, with a scan's time after each write.
    Slow,
}

pub(crate) struct Mapped {
    pub(crate) record: CaseRecord,
    /// Set if the record was concluded with it.
    pub(crate) observed: Option<Observed>,
    /// As from [`Player::play`].
    pub(crate) error: Option<RunError>,
}

struct Trial<'t, 's, 'a> {
    player: &'t mut Player<'s, 'a>,
    backup: &'t mut Backup,
    channel: &'t mut Channel,
    case: &'t Case,
    subject: Subject,
    record: CaseRecord,
    sighting: Sighting,
}

/// What is set from the PLC's side is put back before this returns, unless the backup says otherwise.
pub(crate) fn play(
    player: &mut Player<'_, '_>,
    backup: &mut Backup,
    channel: &mut Channel,
    (case, subject): (&Case, Subject),
    setup_exchanges: Vec<Exchange>,
) -> Mapped {
    let (judging, begun) = (player.judging, player.session.now());
    let record = CaseRecord { upkeep: setup_exchanges, ..judging.new_record(case) };
    let sighting = Sighting { window: subject.place, rounds: Vec::new(), control: Vec::new(), found: None };
    let mut trial = Trial { player, backup, channel, case, subject, record, sighting };
    let played = trial.play();
    let played = trial.give_back().and(played);
    let Trial { mut record, sighting, .. } = trial;
    record.duration_us = crate::micros(player.session.now() - begun);
    let (observed, error) = match played {
        Ok(()) => (Some(Observed::Plc(sighting)), None),
        Err(Stop::Wire) => (None, None),
        Err(Stop::Run(error)) => {
            record.reason = Some(Reason::new(ReasonKind::Rig, error.to_string()));
            (None, Some(error))
        }
        Err(Stop::Reason(reason)) => {
            // Without the experiment, a value that came back wrong may be the program's.
            let unjudged = std::mem::take(&mut record.exchanges);
            crate::modbus_slave::record::set_aside(&mut record, unjudged);
            record.reason = Some(reason);
            (None, None)
        }
    };
    judging.conclude_with(&mut record, observed.as_ref());
    Mapped { record, observed, error }
}

impl Trial<'_, '_, '_> {
    fn play(&mut self) -> Result<(), Stop> {
        self.let_writes_show();
        let (window, bytes) = self.channel.first_look(self.player.session.profile, self.subject.place)?;
        self.sighting.window = window;
        let mut looks = vec![Look { after: Action::Nothing, bytes }];
        if self.subject.check == MappingCheck::Set {
            self.borrow_target(&looks[0])?;
        }
        self.round(&mut looks, Pace::First)?;
        self.sighting.rounds.push(looks);
        let was_in_doubt = self.comparison()?.is_in_doubt();
        if was_in_doubt {
            self.experiment()?;
        }
        let (comparison, only_reads) = (self.comparison()?, self.subject.check == MappingCheck::Read);
        let shows_nothing = match comparison.flaw() {
            Some(_) => None,
            None if comparison.is_all_programs() => Some(PROGRAMS),
            None if only_reads && comparison.is_in_doubt() => Some(UNSTEADY),
            None if only_reads && comparison.is_blank() => Some(BLANK),
            None => None,
        };
        self.record.reason = shows_nothing.map(|text| Reason::new(ReasonKind::BeyondLink, text));
        Ok(())
    }

    fn comparison(&self) -> Result<Comparison<'_>, Stop> {
        self.player.judging.compare(&self.record, &self.sighting).ok_or(Stop::Wire)
    }

    fn patterns(&self) -> [Vec<u8>; 2] {
        plc_patterns(self.subject.table, self.subject.span)
    }

    /// What `look` has of these bits of the window.
    fn part_of(&self, look: &Look, bits: Span) -> Vec<u8> {
        PlcBits::new(self.subject.place.memory, bits).cut_from(self.sighting.window, &look.bytes)
    }

    /// Saves what `look` shows of the case's own memory, so that the patterns may be set there.
    fn borrow_target(&mut self, look: &Look) -> Result<(), Stop> {
        let Subject { table, span, place, .. } = self.subject;
        let (saved, patterns) = (self.part_of(look, place.bits), self.patterns());
        Ok(self.backup.borrow(place, saved, &patterns, Some((table, span)))?)
    }

    fn give_back(&mut self) -> Result<(), Stop> {
        let session = &mut *self.player.session;
        Ok(self.backup.give_back(self.channel.plc.as_mut(), &mut |time| session.pause(time))?)
    }

    fn let_writes_show(&mut self) {
        let session = &mut *self.player.session;
        if let Some(sent) = session.pacing.last_write {
            session.pause_until(sent + session.habits().delay(Delay::WriteShows));
        }
    }

    fn look(&mut self, after: Action) -> Result<Look, Stop> {
        let window = self.sighting.window;
        Ok(Look { after, bytes: self.channel.plc.read(window.memory, window.bytes())? })
    }

    /// The guard of this channel: it writes nothing that has no backup on disk.
    fn set(&mut self, bits: Span, data: &[u8], settling: Duration) -> Result<Look, Stop> {
        let place = PlcBits::new(self.subject.place.memory, bits);
        if !self.backup.has_borrowed(place) || !self.player.session.profile.may_set(place) {
            return Err(Stop::Reason(Reason::new(ReasonKind::Unsaved, format!("{place} may not be written"))));
        }
        self.channel.plc.write(place, data)?;
        self.player.session.pause(settling);
        self.look(Action::Set { bits, data: data.to_vec() })
    }

    /// Plays all the case's steps, and adds the looks between them.
    fn round(&mut self, looks: &mut Vec<Look>, mut pace: Pace<'_>) -> Result<(), Stop> {
        let settling = if matches!(pace, Pace::Slow) { SCAN } else { Duration::ZERO };
        if self.subject.check == MappingCheck::Set {
            // The same in every round, since a bit that is stuck would be right for the complement.
            let first = self.sighting.rounds.iter().flatten().chain(&*looks).next();
            let held = first.map(|look| self.part_of(look, self.subject.place.bits)).unwrap_or_default();
            let differences =
                |pattern: &Vec<u8>| pattern.iter().zip(&held).map(|(new, old)| (new ^ old).count_ones()).sum::<u32>();
            let pattern = self.patterns().into_iter().max_by_key(differences).unwrap_or_default();
            looks.push(self.set(self.subject.place.bits, &pattern, settling)?);
        }
        let (case, framing) = (self.case, self.player.session.profile.framing);
        let mut steps = case.steps.iter().peekable();
        while let Some(step) = steps.next() {
            let (at, values) = self.send(step, &pace)?;
            let action = if step.aims(framing).is_empty() {
                Action::Read(at)
            } else {
                // No look comes before the read-back, since a write that lands late would seem to be the program's.
                if let Some(read) = steps.next_if(|next| next.aims(framing).is_empty()) {
                    self.send(read, &pace)?;
                }
                self.let_writes_show();
                self.player.session.pause(settling);
                Action::Write(at)
            };
            looks.push(self.look(action)?);
            if let Pace::Searching(search) = &mut pace {
                search.narrow(self.channel, self.subject.span.start, &values)?;
            }
        }
        Ok(())
    }

    fn send(&mut self, step: &Step, pace: &Pace<'_>) -> Result<(ExchangeAt, Vec<u16>), Stop> {
        if matches!(pace, Pace::First) { self.step(step) } else { self.repeat(step) }
    }

    /// Plays one step as any case's. Gives its values.
    fn step(&mut self, step: &Step) -> Result<(ExchangeAt, Vec<u16>), Stop> {
        let alone = Case { steps: vec![step.clone()], ..self.case.clone() };
        // Surplus bytes that turn up late count against the step before.
        let is_first = self.record.exchanges.is_empty();
        let case_before = if is_first { None } else { self.player.previous.replace(self.record.clone()) };
        let (mut played, error) = self.player.play_once(&alone, Vec::new());
        if !is_first && let Some(so_far) = std::mem::replace(&mut self.player.previous, case_before) {
            self.record = so_far;
        }
        let framing = self.player.session.profile.framing;
        let values = played.exchanges.last().and_then(|exchange| values_in(framing, exchange));
        let at = ExchangeAt::Step(self.record.exchanges.len());
        self.record.exchanges.append(&mut played.exchanges);
        self.record.upkeep.append(&mut played.upkeep);
        self.record.reason = played.reason;
        match (error, values) {
            (Some(error), _) => Err(error.into()),
            (None, Some((_, _, values))) if self.record.reason.is_none() => Ok((at, values)),
            (None, _) => Err(Stop::Wire),
        }
    }

    fn repeat(&mut self, step: &Step) -> Result<(ExchangeAt, Vec<u16>), Stop> {
        let (session, log) = (&mut *self.player.session, &mut self.record.upkeep);
        for _ in 0..TRIES_OF_A_REPEAT {
            session.check_interrupted()?;
            session.exchange(step, Wait::Patient, Some(Purpose::Doubtful), log).map_err(RunError::from)?;
            if let Some((_, _, values)) = log.last().and_then(|last| values_in(session.profile.framing, last)) {
                return Ok((ExchangeAt::Upkeep(log.len() - 1), values));
            }
            session.resynchronise(None, log)?;
        }
        Err(Stop::Reason(Reason::new(ReasonKind::Rig, UNANSWERED)))
    }
}
