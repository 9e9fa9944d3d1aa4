//! Addresses that are a second way to the registers or coils at others.

use mbspec_wire::{Span, Table};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::file::TableName;
use crate::{Area, Backing, Family, Memory, Operation, Problem, Profile};

const MOST_ALIASES: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Alias {
    /// "holding" or "coils".
    pub table: TableName,
    pub from: u16,
    pub to: u16,
    /// The address that `from` is another name for. The others follow it.
    pub same_as: u16,
}

impl Alias {
    pub fn span(&self) -> Span {
        Span::from(self.from.into()..u32::from(self.to.max(self.from)) + 1)
    }

    /// The addresses that it stands for.
    pub fn original(&self) -> Span {
        Span::at(self.same_as.into(), self.span().count())
    }
}

/// Checks each alias, and gives its addresses the memory of the originals.
pub(crate) fn apply(profile: &mut Profile) -> Result<(), Problem> {
    let aliases = profile.supplement.alias.clone();
    Problem::unless(aliases.is_empty() || profile.family() == Family::Modbus, || {
        Problem::new("alias", "only family modbus takes [[alias]]", "remove it: the vendor's parameters give the map")
    })?;
    Problem::unless(aliases.len() <= MOST_ALIASES, || {
        let message = format!("{} [[alias]] entries are more than the limit of {MOST_ALIASES}", aliases.len());
        Problem::new("alias", message, "remove some")
    })?;
    for (index, alias) in aliases.iter().enumerate() {
        check(profile, alias, &aliases[..index])
            .map_err(|(key, message, help)| Problem::new(format!("alias.{index}.{key}"), message, help))?;
        let table = Table::from(alias.table);
        let backing = Backing::at(Memory::Own(table), alias.original().start, table, alias.span().start);
        profile.map.paint(table, alias.span(), |area| area.backing = Some(backing));
    }
    Ok(())
}

/// The error has the key, what is wrong with it, and the help.
fn check(
    profile: &Profile,
    alias: &Alias,
    earlier: &[Alias],
) -> Result<(), (&'static str, &'static str, &'static str)> {
    let (table, spans) = (Table::from(alias.table), [alias.span(), alias.original()]);
    if !table.takes_writes() {
        return Err(("table", "only a table that is written can show an alias", "write \"holding\" or \"coils\""));
    }
    if profile.file.mirrored.iter().any(|&other| profile.file.home_of(other.into()) == table) {
        return Err((
            "table",
            "a table that another mirrors cannot have aliases",
            "mark these addresses keep_out instead",
        ));
    }
    if alias.to < alias.from {
        return Err(("to", "`to` is below `from`", "swap them"));
    }
    let [own, original] = spans.map(|span| match profile.map.pieces(table, span).collect::<Vec<_>>()[..] {
        [(area, part)] if part == span && area.serves(Operation::Read) => Some(area),
        _ => None,
    });
    let help = "declare it within one [[area]] that can be read";
    let own = own.ok_or(("from", "the alias is not within one readable area", help))?;
    let original = original.ok_or(("same_as", "the original is not within one readable area", help))?;
    let marks = |area: &Area| (area.keep_out, area.stability, area.values.clone());
    if marks(own) != marks(original) {
        return Err((
            "same_as",
            "the two differ in keep_out, volatile, min or max",
            "mark them alike: they are the same values",
        ));
    }
    let mut taken =
        earlier.iter().filter(|other| other.table == alias.table).flat_map(|other| [other.span(), other.original()]);
    let overlaps = |taken: Span| spans.iter().any(|span| span.overlap(taken).is_some());
    if spans[0].overlap(spans[1]).is_some() || taken.any(overlaps) {
        return Err(("from", "it overlaps its original or another alias", "give each address one alias at most"));
    }
    Ok(())
}
