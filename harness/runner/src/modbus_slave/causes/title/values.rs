//! Titles for wrong values.

use mbspec_wire::Function;

use super::super::damage::Damage;
use super::super::request::{Due, Request};
use super::{Subject, named, noun, the_only};
use crate::modbus_slave::judge::UNWRITTEN;

impl Subject<'_> {
    pub(super) fn of_values(&self) -> String {
        let wrong = || self.clues.iter().filter_map(|clue| clue.values.as_ref());
        let writes: Vec<Request> = self.clues.iter().filter_map(|clue| clue.good_write().copied()).collect();
        let reads: Vec<Request> = wrong().map(|&(_, read)| read).collect();
        let reader = named(self.clues.iter().map(|clue| clue.read().unwrap_or(&clue.request).function()));
        let reader = reader.unwrap_or_else(|| "a read".to_owned());
        let mut writer = named(writes.iter().map(Request::function)).unwrap_or_else(|| "a write".to_owned());
        if writes.iter().all(|write| write.sort.due == Due::Broadcast) {
            writer += " sent as a broadcast";
        }
        // A value that moves by itself is always the same one, and was not written.
        let is_restless = the_only(wrong().map(|(values, _)| (values.table, values.span))).is_some()
            && wrong().all(|(values, _)| !values.is_within_the_write)
            && self.message().contains(UNWRITTEN);
        let hint = if is_restless { ". If it changes by itself, mark its area `volatile`" } else { "" };
        let example = self.message().split(UNWRITTEN).next().unwrap_or_default();

        let (noun, damage) = (noun(wrong().map(|(values, _)| values.table)), &self.group.damage);
        let damage = damage.iter().copied().filter(|damage| damage.is_unmistakable() || !self.group.is_small());
        let is_within_one_request =
            writes.iter().chain(&reads).all(|request| request.function() == Function::READ_WRITE);
        if is_within_one_request && damage.clone().next() == Some(Damage::NotStored) {
            return format!("{reader} gives the values from before its own write");
        }
        let is_one_write = the_only(writes.iter().map(Request::function)).is_some();
        let is_of_the_read = damage.clone().any(Damage::is_of_the_read) && !is_one_write;
        if self.group.is_written() && !is_of_the_read && (is_one_write || self.group.is_of_a_write()) {
            return match damage.clone().find_map(|damage| by_a_write(damage, noun)) {
                Some(what) => format!("{writer} {what}{}{hint}", self.when_or_share(&writes)),
                None => {
                    let condition = self.condition_of(&writes).filter(|_| !self.group.is_of_broadcasts());
                    let when = condition.map(|condition| self.when(condition, &writes));
                    format!("after {writer}{}, wrong values are read: {example}{hint}", when.unwrap_or_default())
                }
            };
        }
        let after = if self.group.is_written() { format!("after {writer}, ") } else { String::new() };
        match damage.clone().find_map(|damage| by_a_read(damage, noun)) {
            Some(what) => format!("{after}{reader} gives {what}{}{hint}", self.when_or_share(&reads)),
            None => format!("{after}{reader} gives wrong values: {example}{hint}"),
        }
    }

    fn when_or_share(&self, failed: &[Request]) -> String {
        if self.group.is_of_broadcasts() || matches!(self.group.damage.first(), Some(Damage::Byte(..))) {
            return String::new();
        }
        // A read of values that the case does not know cannot show that they are swapped.
        let is_seldom_seen = self.group.damage.first().is_some_and(|damage| damage.is_unmistakable());
        match self.condition_of(failed).filter(|condition| !condition.is_narrow()) {
            Some(condition) => self.when(condition, failed),
            None if is_seldom_seen => String::new(),
            None => self.share_of(failed).to_owned(),
        }
    }
}

/// Follows the write.
fn by_a_write(damage: Damage, noun: &str) -> Option<String> {
    Some(match damage {
        Damage::LastWritten => format!("does not store its last {noun}"),
        Damage::FirstWritten => format!("does not store its first {noun}"),
        Damage::From(count) => format!("stores only its first {count} {noun}s rightly"),
        Damage::NotStored => "is not stored".to_owned(),
        Damage::AfterTheWrite => format!("also changes the {noun} after its last"),
        Damage::BeforeTheWrite => format!("also changes the {noun} before its first"),
        Damage::BesideTheWrite => format!("also changes {noun}s beside its own"),
        Damage::AwayFromTheWrite => format!("also changes {noun}s elsewhere"),
        Damage::Shifted(by) => format!("stores one address too {}", if by > 0 { "low" } else { "high" }),
        Damage::OtherTable | Damage::LastRead | Damage::FirstRead | Damage::OneBit => return None,
        _ => format!("stores {}", by_a_read(damage, noun)?),
    })
}

/// Follows "gives".
fn by_a_read(damage: Damage, noun: &str) -> Option<String> {
    Some(match damage {
        Damage::BytesSwapped => "registers with their bytes swapped".to_owned(),
        Damage::WordsSwapped => "each pair of registers swapped".to_owned(),
        Damage::BitsReversed => "the bits of each byte in reverse order".to_owned(),
        Damage::Shifted(by) => format!("the values of the addresses one {}", if by > 0 { "higher" } else { "lower" }),
        Damage::LastRead => format!("a wrong last {noun}"),
        Damage::FirstRead => format!("a wrong first {noun}"),
        Damage::Inverted => "inverted values".to_owned(),
        Damage::Byte(expected, actual) => format!("the byte {actual:02X} in place of {expected:02X}"),
        Damage::Zeros => "zeros in place of values".to_owned(),
        Damage::HighByte => "wrong high bytes".to_owned(),
        Damage::LowByte => "wrong low bytes".to_owned(),
        _ => return None,
    })
}
