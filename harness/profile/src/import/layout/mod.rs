//! Which column of a block says what. A column is known by its cells, and its header is a hint.

mod addresses;
mod column;
mod lengths;
mod scores;

use std::collections::BTreeMap;

use super::blocks::Block;
use super::cells::access::{self, Said};
use super::cells::address::{Radix, address, number};
use super::cells::header::{Hint, is_hex};
use super::cells::{Words, kind};
use super::notes::{Notes, Weight};
use super::sheet::Row;
use super::{Base, Choices, ImportError, Role};
pub(super) use addresses::is_bare_hex;
use column::Column;
pub(super) use lengths::{Length, Measure};
use scores::{access_score, function_score, name_score, table_score, type_score};

/// Columns are judged by so many rows, spread over the block.
const SAMPLE: usize = 600;

/// How a column speaks of access.
#[derive(Debug, Clone, Copy)]
pub(super) struct AccessColumn {
    pub(super) column: usize,
    pub(super) hint: Option<Hint>,
    /// Some cell says "read and write", so that a mere "write" means no more than that.
    pub(super) has_read_and_write: bool,
    /// Some cell says no, so that a blank does not.
    pub(super) has_denial: bool,
}

#[derive(Default)]
pub(super) struct Layout {
    pub(super) address: usize,
    pub(super) radix: Radix,
    /// Set if a second column shows it.
    pub(super) base: Option<Base>,
    /// A second column of the same addresses, as references that give the table.
    pub(super) references: Option<usize>,
    pub(super) end: Option<(usize, Radix)>,
    pub(super) table: Option<usize>,
    /// Whether that column's header says that its numbers are function codes.
    pub(super) has_function_codes: bool,
    pub(super) functions: Vec<usize>,
    /// The first that gives a row's width counts.
    pub(super) types: Vec<usize>,
    pub(super) length: Option<Length>,
    pub(super) access: Option<AccessColumn>,
    pub(super) name: Option<usize>,
    pub(super) min: Option<usize>,
    pub(super) max: Option<usize>,
    pub(super) range: Option<usize>,
    /// Whether more than its numbers speaks for the address column.
    pub(super) is_sure: bool,
    /// Each column's title, and what it was taken for.
    pub(super) uses: Vec<(String, String)>,
}

/// The columns that no role has taken yet.
struct Survey<'s> {
    rows: Vec<&'s Row>,
    free: Vec<Column<'s>>,
    named: BTreeMap<Role, usize>,
    uses: BTreeMap<usize, (String, String)>,
}

impl<'s> Survey<'s> {
    /// Takes the column that the user has named for `role`, or else the free one with the best score above zero.
    fn take(&mut self, role: Option<Role>, label: &str, score: impl Fn(&Column<'_>) -> usize) -> Option<Column<'s>> {
        let position = match role.and_then(|role| self.named.remove(&role)) {
            Some(index) => self.free.iter().position(|column| column.index == index)?,
            None => {
                let open = self
                    .free
                    .iter()
                    .enumerate()
                    .filter(|(_, column)| !self.named.values().any(|&index| index == column.index));
                let scored = open.map(|(position, column)| (score(column), std::cmp::Reverse(position)));
                scored.max().filter(|&(score, _)| score > 0)?.1.0
            }
        };
        let column = self.free.remove(position);
        self.uses.insert(column.index, (column.title(), label.to_owned()));
        Some(column)
    }

    fn take_hinted(&mut self, hint: Hint, label: &str) -> Option<usize> {
        let has_digits = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
        self.take(None, label, |column| if column.hint == Some(hint) { column.count(has_digits) } else { 0 })
            .map(|column| column.index)
    }
}

fn sample<'s>(rows: impl Iterator<Item = &'s Row>) -> Vec<&'s Row> {
    let rows: Vec<&Row> = rows.collect();
    // In runs, so that neighbours can be compared.
    let runs = rows.chunks(SAMPLE / 10);
    runs.step_by(rows.len() / SAMPLE + 1).flatten().copied().collect()
}

/// The columns that the user has named, each by its header, its number from 1 or its letter.
fn named_columns(columns: &[Column<'_>], choices: &Choices) -> Result<BTreeMap<Role, usize>, ImportError> {
    let find = |(&role, name): (&Role, &String)| {
        let by_header = columns
            .iter()
            .position(|column| !column.header.is_empty() && Words::of(&column.header).joined == Words::of(name).joined);
        let by_position = match name.as_bytes() {
            &[letter] if letter.is_ascii_alphabetic() => Some(usize::from(letter.to_ascii_uppercase() - b'A')),
            _ => name.parse::<usize>().ok().and_then(|number| number.checked_sub(1)),
        };
        by_header.or(by_position.filter(|&index| index < columns.len())).map(|index| (role, index)).ok_or_else(|| {
            let titles: Vec<String> = columns.iter().map(Column::title).collect();
            ImportError::new(format!(
                "there is no column {name:?} for --{role}-column. There are: {}",
                titles.join(", ")
            ))
        })
    };
    choices.options.columns.iter().map(find).collect()
}

impl Layout {
    /// `None` for a block with no address column.
    pub(super) fn of(block: &Block<'_>, choices: &Choices, notes: &mut Notes) -> Result<Option<Self>, ImportError> {
        let rows = sample(block.rows.iter());
        let all = Column::all(block, &rows);
        let types = all.iter().find(|column| column.mostly(kind::is_type)).map(|column| column.index);
        let mut ranked: Vec<(f64, &Column<'_>)> = all
            .iter()
            .map(|column| (addresses::likeness(column) * addresses::fit(&rows, column, types), column))
            .collect();
        ranked.retain(|&(likeness, _)| likeness > 0.0);
        ranked.sort_by(|one, other| other.0.total_cmp(&one.0));
        let mut named = match named_columns(&all, choices) {
            Err(_) if ranked.is_empty() => return Ok(None),
            named => named?,
        };
        let is_named = named.contains_key(&Role::Address);
        let Some(own) = named.remove(&Role::Address).map(|index| &all[index]).or(ranked.first().map(|first| first.1))
        else {
            return Ok(None);
        };
        let radix = if choices.hex { Radix::Hex } else { addresses::radix_of(own) };
        let rows = sample(block.rows.iter().filter(|row| address(row.cell(own.index), radix).is_some()));
        let mut survey = Survey { free: Column::all(block, &rows), rows, named, uses: BTreeMap::new() };
        let label = if radix == Radix::Hex { "address, in hex" } else { "address" };
        survey.take(None, label, |column| usize::from(column.index == own.index));
        let mut layout = Self { address: own.index, radix, ..Self::default() };
        let has_twin = layout.find_related_addresses(&mut survey);
        if is_named {
            layout.base = None;
        }
        layout.find_other_columns(&mut survey);
        let is_headed_so = matches!(own.hint, Some(Hint::Address(_)));
        let has_company = layout.table.is_some()
            || layout.access.is_some()
            || !layout.types.is_empty()
            || !layout.functions.is_empty();
        layout.is_sure = !survey.rows.is_empty() && (is_named || is_headed_so || has_company);

        let mut warn = |text: &str, column: &Column<'_>| {
            notes.with_value(Weight::Warning, text, &column.title().replace('"', "'"))
        };
        if layout.is_sure && radix == Radix::Hex && !choices.hex && !is_hex(&own.header) && !has_twin {
            warn("some addresses have letters, so all in the column are taken as hex", own);
        }
        if layout.is_sure && !is_named {
            let best = ranked.first().map_or(0.0, |first| first.0);
            for (_, rival) in ranked
                .iter()
                .filter(|(likeness, rival)| *likeness > 0.6 * best && !survey.uses.contains_key(&rival.index))
            {
                warn("a column that was ignored could hold the addresses too; --address-column names it", rival);
            }
        }
        for column in survey.free.iter().filter(|_| layout.is_sure) {
            if let Some(text) = layout.doubt_about_ignoring(column) {
                warn(text, column);
            }
        }
        if let Some(length) = layout.length.filter(|length| length.is_guess && layout.is_sure) {
            warn(
                &format!("a column is taken for lengths in {}, though the map does not say so", length.measure),
                &all[length.column],
            );
        }
        let ignored = survey.free.iter().filter(|column| !column.cells.is_empty() || !column.header.is_empty());
        survey.uses.extend(ignored.map(|column| (column.index, (column.title(), "ignored".to_owned()))));
        layout.uses = survey.uses.into_values().collect();
        Ok(Some(layout))
    }

    /// Returns whether another column has the same addresses.
    fn find_related_addresses(&mut self, survey: &mut Survey<'_>) -> bool {
        let (own, rows, mut has_twin) = ((self.address, self.radix), survey.rows.clone(), false);
        let end = survey.take(Some(Role::End), "last address", |column| addresses::is_end(&rows, own, column).into());
        self.end = end.map(|end| (end.index, if is_hex(&end.header) { Radix::Hex } else { self.radix }));
        let could_be_twin = |column: &Column<'_>| matches!(column.hint, None | Some(Hint::Address(_)));
        let twin_of = |column: &Column<'_>| addresses::twin(&rows, own, column).filter(|_| could_be_twin(column));
        while let Some(column) = survey.take(None, "the same address", |column| twin_of(column).is_some().into()) {
            let twin = twin_of(&column).unwrap_or_default();
            self.references = self.references.or(twin.has_references.then_some(column.index));
            (self.base, has_twin) = (self.base.or(twin.base), true);
        }
        has_twin
    }

    fn find_other_columns(&mut self, survey: &mut Survey<'_>) {
        if let Some(column) = survey.take(Some(Role::Table), "table", table_score) {
            self.table = Some(column.index);
            self.has_function_codes = column.hint == Some(Hint::FunctionCode)
                || column.count(|cell| ["2", "5", "6", "15", "16"].contains(&cell)) > 0
                    && column.count(|cell| cell == "0") == 0;
        }
        while let Some(column) = survey.take(None, "function codes", function_score) {
            self.functions.push(column.index);
        }
        while let Some(column) = survey.take(Some(Role::Type), "type", type_score) {
            self.types.push(column.index);
        }
        self.access = survey.take(Some(Role::Access), "access", access_score).map(|column| {
            let has = |said: &[Said]| {
                column.count(|cell| access::in_access_column(cell).is_some_and(|cell| said.contains(&cell))) > 0
            };
            let (has_read_and_write, has_denial) = (has(&[Said::ReadAndWrite]), has(&[Said::No, Said::Read]));
            AccessColumn { column: column.index, hint: column.hint, has_read_and_write, has_denial }
        });
        self.find_length(survey);
        if self.types.is_empty() {
            // Types that only the vendor knows can still be told apart.
            let unknown = survey
                .take(None, "type", |column| if column.hint == Some(Hint::Type) { column.cells.len() } else { 0 });
            self.types.extend(unknown.map(|column| column.index));
        }
        self.min = survey.take_hinted(Hint::Min, "min");
        self.max = survey.take_hinted(Hint::Max, "max");
        self.range = survey.take_hinted(Hint::Range, "min and max");
        self.name = survey.take(Some(Role::Name), "name", name_score).map(|column| column.index);
    }

    fn find_length(&mut self, survey: &mut Survey<'_>) {
        let (rows, named) = (survey.rows.clone(), survey.named.get(&Role::Length).copied());
        let start = |row: &Row| Some(address(row.cell(self.address), self.radix)?.first.value);
        let as_length = |column: &Column<'_>| {
            let sample = |(position, row): (usize, &&Row)| {
                let next = rows.get(position + 1).and_then(|next| start(next)?.checked_sub(start(row)?));
                Some(lengths::Sample {
                    length: number(row.cell(column.index), Radix::Decimal)?.value,
                    of_type: self.types.iter().find_map(|&column| kind::kind(row.cell(column))?.registers()),
                    to_next: next.filter(|&room| room > 0),
                })
            };
            let samples: Vec<lengths::Sample> = rows.iter().enumerate().filter_map(sample).collect();
            let hint = if named == Some(column.index) { Some(Hint::Length) } else { column.hint };
            lengths::as_length(&Column { hint, ..column.clone() }, &samples)
                .filter(|_| samples.len() * 2 > column.cells.len())
        };
        let score = |column: &Column<'_>| {
            as_length(column).map_or(0, |length| {
                (length.fit + 8 * SAMPLE as i64).max(1) as usize + usize::from(column.hint.is_some())
            })
        };
        let length = survey.take(Some(Role::Length), "length", score).and_then(|column| as_length(&column));
        if let Some(length) = length {
            survey.uses.entry(length.column).and_modify(|(_, label)| *label = format!("length, in {}", length.measure));
        }
        self.length = length;
    }

    fn doubt_about_ignoring(&self, column: &Column<'_>) -> Option<&'static str> {
        let knows_tables = self.table.is_some() || !self.functions.is_empty();
        let is_read_code = |cell: &str| matches!(cell, "3" | "4" | "03" | "04");
        let is_headed_table =
            matches!(column.hint, Some(Hint::Table | Hint::FunctionCode)) && (2..=6).contains(&column.distinct());
        let is_headed_access =
            matches!(column.hint, Some(Hint::Access | Hint::Writable)) && (1..=6).contains(&column.distinct());
        if !knows_tables
            && (is_headed_table || column.hint.is_none() && column.distinct() <= 4 && column.mostly(is_read_code))
        {
            Some("a column that was ignored looks like tables or function codes; --table-column names it")
        } else if access_score(column) > 0 || self.access.is_none() && is_headed_access {
            Some("a column that was ignored looks like access; --access-column names it")
        } else if column.hint == Some(Hint::Length) && self.length.is_none() && !column.cells.is_empty() {
            Some("a column that was ignored looks like lengths; --length-column names it")
        } else {
            None
        }
    }
}
