//! The findings about habits and hangs.

use std::collections::BTreeSet;

use mbspec_profile::Rule;
use mbspec_profile::habits::{Delay, Habit, Habits};
use mbspec_suites::{Blame, Verdict};
use mbspec_wire::{Framing, Function, Table, cells, pdu};

use super::{Answer, Deviation, Kind, answer};
use crate::record::{Exchange, Hang, Repeat};

/// What a habit comes to while the profile does not declare it.
pub(crate) fn verdict_on(habit: &Habit) -> Verdict {
    match habit {
        // The standard prescribes exception 02 in so many words. Of the others it says nothing as firm.
        Habit::UnlistedReadsAs(_) => Verdict::Fail,
        Habit::Timing(Delay::AfterBroadcast, _) if !habit.departs_from_standard() => Verdict::Pass,
        _ => Verdict::Warn,
    }
}

pub(super) fn of_habit(habit: &Habit) -> Option<Deviation> {
    let message = format!(
        "the profile does not declare this habit. The run adapted to it, and tested on. If it is intended, use \
         suggested.toml, which adds `{}`; if not, change the firmware",
        habit.key()
    );
    let blame = Blame(habit.rule(), verdict_on(habit));
    (blame.1 != Verdict::Pass).then_some(Deviation { kind: Kind::Reply, blame, message })
}

/// A read in which most registers show values that their declared clamping or rounding could not have left.
pub(super) fn against_habits(framing: Framing, habits: &Habits, exchange: &Exchange) -> Option<Deviation> {
    let (request, table) = (framing.peek(&exchange.sent)?.pdu, Table::Holding);
    let (Some(Function::READ_HOLDING), Answer::Served(reply)) = (pdu::function(&request), answer(framing, exchange))
    else {
        return None;
    };
    let read = (u32::from(pdu::word(&request, 1)?)..).zip(cells::unpack(table, reply.get(2..)?, u32::MAX));
    let adjusted: Vec<(u32, u16)> =
        read.filter(|&(address, _)| habits.adjustment_at(table, address).is_some()).collect();
    let impossible = adjusted.iter().filter(|&&(address, value)| habits.stored(table, address, value) != Some(value));
    // Registers that were never set may all hold one such value.
    let values: BTreeSet<u16> = impossible.clone().map(|&(_, value)| value).collect();
    let (address, value) =
        impossible.clone().next().filter(|_| values.len() > 2 && 2 * impossible.count() > adjusted.len())?;
    let message = format!(
        "{table} {address} reads as {value}, and like most registers beside it cannot hold that by `habits.adjusted`: \
         either the read is wrong or the profile is"
    );
    Some(Deviation { kind: Kind::Reply, blame: Blame(Rule::ReadHolding, Verdict::Fail), message })
}

pub(super) fn of_hang(hang: &Hang) -> Deviation {
    let evidence = match (hang.repeat, &hang.program) {
        (Repeat::HungAgain, _) => ". After a restart, the same request hung it again",
        (Repeat::DidNotHang, _) => ". After a restart it survived the same request, so earlier ones play a part",
        (Repeat::NotTried, Some(_)) => "",
        (Repeat::NotTried, None) => ". If a cable or the power went at that very moment, a rerun will pass",
    };
    let program = hang.program.as_ref().map_or_else(String::new, |report| format!(". {report}"));
    let message = format!("the device hangs: it never answered again after this request{evidence}{program}");
    Deviation { kind: Kind::Unanswered, blame: Blame(Rule::Recovers, Verdict::Fail), message }
}
