//! The findings about habits and hangs.

use std::collections::BTreeSet;

use mbspec_profile::Rule;
use mbspec_profile::habits::{Delay, Habit, Habits};
use mbspec_suites::{Blame, Verdict};
use mbspec_wire::{Framing, Function, Table, packing, pdu};

use super::{Answer, Deviation, Symptom, answer};
use crate::modbus_slave::record::{Exchange, Hang, Repeat};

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
    (blame.1 != Verdict::Pass).then_some(Deviation::new(Symptom::Habit, blame, message))
}

/// A read that swaps bytes. No write would show it, since registers that seem to hold such values are not written.
pub(super) fn swapped_bytes(framing: Framing, habits: &Habits, exchange: &Exchange) -> Option<Deviation> {
    let (request, table) = (framing.peek(&exchange.sent)?.pdu, Table::Holding);
    let (Some(Function::READ_HOLDING), Answer::Served(reply)) = (pdu::function(&request), answer(framing, exchange))
    else {
        return None;
    };
    let read = (u32::from(pdu::word(&request, 1)?)..).zip(packing::unpack(table, reply.get(2..)?, u32::MAX));
    let adjusted: Vec<(u32, u16)> =
        read.filter(|&(address, _)| habits.adjustment_at(table, address).is_some()).collect();
    let can_hold = |address: u32, value: u16| habits.stored(table, address, value) == Some(value);
    let impossible: Vec<(u32, u16)> =
        adjusted.iter().copied().filter(|&(address, value)| !can_hold(address, value)).collect();
    // A register that was never set may hold anything, but not so that swapping its bytes mends it.
    let values: BTreeSet<u16> = impossible.iter().map(|&(_, value)| value).collect();
    let are_swapped =
        values.len() > 3 && adjusted.iter().all(|&(address, value)| can_hold(address, value.swap_bytes()));
    if !are_swapped {
        return None;
    }
    let (address, value) = impossible.first()?;
    let message = format!(
        "{table} {address} reads as {value}, which `habits.adjusted` says it cannot hold. It and its neighbours could \
         hold their values with the bytes swapped, so the read swaps them"
    );
    Some(Deviation::new(Symptom::WrongValues, Blame(Rule::ReadHolding, Verdict::Fail), message))
}

pub(super) fn of_hang(hang: &Hang) -> Deviation {
    let evidence = match (hang.repeat, &hang.program) {
        (Repeat::HungAgain, _) => ". After a restart, the same request did it again",
        (Repeat::DidNotHang, _) => ". After a restart it survived the same request, so earlier ones play a part",
        (Repeat::LikeEarlier, _) => ", as after an earlier one of this function",
        (Repeat::NotTried, Some(_)) => "",
        (Repeat::NotTried, None) => ". If a cable or the power went at that very moment, a rerun will pass",
    };
    let program = hang.program.as_ref().map_or_else(String::new, |report| format!(". {report}"));
    let what = if hang.has_crashed { "crashes" } else { "hangs" };
    let message = format!("the device {what}: it never answered again after this request{evidence}{program}");
    Deviation::new(Symptom::Hang, Blame(Rule::Recovers, Verdict::Fail), message)
}
