//! Writing habits into a profile's text, with its comments and its layout kept.

use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::{Adjustment, Habit, Rounding};
use crate::Diagnostic;
use crate::document::{folded, forgive_typing};

/// The profile `text`, with the keys that declare `habits`.
pub fn declare(text: &str, habits: &[Habit]) -> Result<String, Diagnostic> {
    let unusable = |why: &str| Diagnostic(format!("habits cannot be added to this profile: {why}"));
    let mut document: DocumentMut =
        forgive_typing(text).parse().map_err(|error: toml_edit::TomlError| unusable(error.message()))?;
    if spelling(document.as_table(), "habits").is_none() {
        let mut section = Table::new();
        // A comment that ends the file belongs to what stands before it.
        let closing = document.trailing().as_str().unwrap_or_default().trim_end().to_owned();
        section.decor_mut().set_prefix(if closing.is_empty() { "\n".to_owned() } else { format!("{closing}\n\n") });
        document.set_trailing("");
        document.insert("habits", Item::Table(section));
    }
    let section = entry(document.as_table_mut(), "habits");
    for habit in habits {
        add(section, habit).ok_or_else(|| unusable("[habits] is not a section"))?;
    }
    let declared = document.to_string();
    Ok(if text.contains("\r\n") { declared.replace("\r\n", "\n").replace('\n', "\r\n") } else { declared })
}

/// How the file spells a key.
fn spelling(table: &dyn TableLike, key: &str) -> Option<String> {
    table.iter().map(|(typed, _)| typed).find(|typed| folded(typed) == key).map(str::to_owned)
}

fn entry<'a>(table: &'a mut dyn TableLike, key: &str) -> &'a mut Item {
    let typed = spelling(table, key).unwrap_or_else(|| key.to_owned());
    table.entry(&typed).or_insert(Item::None)
}

/// Keeps the comment behind a value that is replaced.
fn set(table: &mut dyn TableLike, key: &str, value: impl Into<Value>) {
    let (item, mut value) = (entry(table, key), value.into());
    if let Some(old) = item.as_value() {
        *value.decor_mut() = old.decor().clone();
    }
    *item = Item::Value(value);
}

fn add(section: &mut Item, habit: &Habit) -> Option<()> {
    let has_header = section.as_table().is_some_and(|table| !table.is_dotted());
    let section = section.as_table_like_mut()?;
    match habit {
        Habit::Timing(_, time) => set(section, habit.key(), time.as_millis() as i64),
        Habit::ClosesAfterReply => set(section, habit.key(), true),
        Habit::UnlistedReadsAs(constants) => {
            let item = entry(section, habit.key()).or_insert(Item::Value(InlineTable::new().into()));
            for (table, value) in constants.iter() {
                set(item.as_table_like_mut()?, &table.to_string(), i64::from(value));
            }
        }
        Habit::Adjusts(adjustments) => {
            let empty =
                if has_header { Item::ArrayOfTables(ArrayOfTables::new()) } else { Item::Value(Array::new().into()) };
            let list = entry(section, habit.key()).or_insert(empty);
            for keys in adjustments.iter().map(keys_of) {
                match list {
                    Item::ArrayOfTables(entries) => entries.push(keys.into_table()),
                    _ => list.as_array_mut()?.push(keys),
                }
            }
        }
    }
    Some(())
}

fn keys_of(adjustment: &Adjustment) -> InlineTable {
    let number = |number: i32| Value::from(i64::from(number));
    let rounding = match adjustment.rounding {
        Rounding::Nearest => "nearest",
        Rounding::Down => "down",
        Rounding::Up => "up",
    };
    let keys = [
        ("from", Some(number(adjustment.from.into()))),
        ("to", Some(number(adjustment.to.into()))),
        ("signed", adjustment.signed.then(|| true.into())),
        ("clamp_min", adjustment.clamp_min.map(number)),
        ("clamp_max", adjustment.clamp_max.map(number)),
        ("round_to", adjustment.round_to.map(|step| number(step.into()))),
        ("rounding", adjustment.round_to.is_some().then(|| rounding.into())),
    ];
    keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}
