//! Cases that fail only because a step that they rely on is known to be broken.

use mbspec_profile::Rule;

use super::super::condition::Condition;
use super::super::evidence::{Clue, Evidence};
use super::super::group::{Group, Trigger};
use super::super::request::{Due, Request};
use super::super::stimulus::Matter;
use super::is_silence;
use crate::modbus_slave::judge::Symptom;

pub(super) fn relies_on(evidence: &Evidence<'_>, follower: &Group<'_>, broken: &Group<'_>) -> bool {
    if std::ptr::eq(follower, broken) {
        return false;
    }
    let pair = Pair { evidence, follower, broken };
    let following = follower.clues.iter().filter(|clue| pair.follows(clue)).count();
    // Events are logged for whatever the device takes a request for, so they go wrong along with much else.
    following == follower.clues.len()
        || (follower.symptom == Symptom::WrongEvents && 3 * following >= follower.clues.len())
}

struct Pair<'p> {
    evidence: &'p Evidence<'p>,
    follower: &'p Group<'p>,
    broken: &'p Group<'p>,
}

impl Pair<'_> {
    fn follows(&self, clue: &Clue) -> bool {
        let (broken, request) = (self.broken, &clue.request);
        let is_among_other_slaves = request.before.is_some_and(|before| before.rule == Rule::BroadcastReachesAll);
        match clue.symptom {
            _ if is_among_other_slaves && broken.is_about(Matter::Unit) => true,
            _ if self.is_chance_damage(clue) => true,
            // A device that answers before the gap has not seen how the frame ends, and talks into the rest of it.
            symptom if broken.symptom == Symptom::TooEarly => {
                is_among_other_slaves
                    || matches!(request.sort.matter(), Matter::Gap | Matter::Noise)
                    || (matches!(symptom, Symptom::Garbled | Symptom::WrongEvents) && self.follower.is_small())
            }
            // Nothing on the wire shows that a broadcast was refused or lost.
            Symptom::WrongValues => request.sort.due == Due::Broadcast && self.is_not_carried_out(request),
            Symptom::WrongEvents if broken.symptom != Symptom::WrongEvents => {
                let mut steps = clue.counted.last().into_iter().chain([request]);
                steps.any(|step| self.is_as_odd(step) || broken.functions.contains(&step.function()))
            }
            Symptom::Implausible if broken.symptom != Symptom::Implausible => clue.counted.iter().any(|step| {
                let is_lost_broadcast = step.sort.due == Due::Broadcast && broken.is_of_broadcasts();
                self.is_as_odd(step) || is_lost_broadcast || self.is_not_carried_out(step)
            }),
            _ if self.is_the_same_sent_to_all(clue) => true,
            symptom if symptom == broken.symptom && broken.is_plain() && !self.follower.is_plain() => {
                let may_be_alike = request.sort.is_good() || (is_silence(symptom) && !broken.is_always());
                let is_alike = may_be_alike && broken.functions.contains(&request.function());
                (self.follower.is_small() && is_alike) || (broken.is_always() && self.is_hit(request))
            }
            _ => false,
        }
    }

    /// Whether `request` is of the function and extent of the broken ones.
    fn is_hit(&self, request: &Request) -> bool {
        let (passes, is_of_its_functions) =
            (&self.evidence.passes, self.broken.functions.contains(&request.function()));
        match self.broken.trigger {
            Trigger::NowAndThen => self.follower.is_small() || self.follower.functions.len() > 1,
            Trigger::Always(Condition::Good) | Trigger::Unknown => is_of_its_functions,
            // A buffer that is too small drops a long frame of any function.
            Trigger::Always(Condition::Larger)
                if is_silence(self.broken.symptom) && request.length > passes.longest =>
            {
                true
            }
            Trigger::Always(condition) => {
                (is_of_its_functions || passes.is_never_passed(condition))
                    && passes.telling_conditions(self.evidence.profile, request).contains(&condition)
            }
        }
    }

    fn is_not_carried_out(&self, request: &Request) -> bool {
        let symptom = self.broken.symptom;
        self.broken.is_plain()
            && (is_silence(symptom) || matches!(symptom, Symptom::Refused(_)))
            && self.is_hit(request)
    }

    /// Whether `request` is odd in the same way as the broken ones.
    fn is_as_odd(&self, request: &Request) -> bool {
        let matter = request.sort.matter();
        let is_of_its_functions = self.broken.functions.contains(&request.function()) || matter.precedes_function();
        !request.is_plain() && is_of_its_functions && self.broken.is_about(matter)
    }

    /// A faulty broadcast slips through the same check, or does the same harm, as that request for this unit alone.
    fn is_the_same_sent_to_all(&self, clue: &Clue) -> bool {
        let broken = self.broken;
        let sort = clue.request.provocation().filter(|_| clue.symptom != Symptom::Stored).unwrap_or(clue.request.sort);
        let is_alike =
            clue.symptom == broken.symptom || (clue.symptom, broken.symptom) == (Symptom::Stored, Symptom::Served);
        sort.rule == Rule::BroadcastFaulty
            && is_alike
            && broken.functions.contains(&sort.function)
            && !broken.is_plain()
            && !broken.is_about(Matter::Broadcast)
    }

    /// With no checksum, a reply that is damaged now and then shows whatever the damage happens to hit.
    fn is_chance_damage(&self, clue: &Clue) -> bool {
        use Symptom::{MalformedException, WrongField, WrongFunction, WrongLength, WrongUnit, WrongValues};
        let is_of_a_bug = self.follower.is_always() || (self.follower.is_of_a_write() && !self.follower.is_small());
        !self.evidence.profile.framing.is_serial()
            && (self.broken.symptom, self.broken.trigger) == (Symptom::Garbled, Trigger::NowAndThen)
            && matches!(
                clue.symptom,
                MalformedException | WrongField | WrongFunction | WrongLength | WrongUnit | WrongValues
            )
            && !is_of_a_bug
    }
}
