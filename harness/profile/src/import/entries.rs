//! From a block's rows to what each says of a register, before the base is known.

use std::rc::Rc;

use mbspec_wire::{Function, Table};

use super::blocks::Block;
use super::cells::access::{self, Said, in_access_column};
use super::cells::address::{Address, Extent, Radix, address, by_first_digit, number};
use super::cells::header::Hint;
use super::cells::kind::{self, Kind};
use super::cells::table;
use super::layout::{AccessColumn, Layout, Measure, is_bare_hex};
use super::limits::Limits;
use super::notes::{Notes, Place, Weight};
use super::sheet::{DATE, Row};
use super::{Base, Choices, Remedy, TableNumbers};
use crate::file::Access;

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) place: Place,
    pub(super) address: Address,
    /// Set if the map itself shows it.
    pub(super) base: Option<Base>,
    /// As the row states them.
    pub(super) tables: Vec<Table>,
    /// That of the section or the sheet.
    pub(super) section: Option<Table>,
    pub(super) functions: Vec<Function>,
    pub(super) type_name: String,
    pub(super) kind: Option<Kind>,
    pub(super) length: Option<(u32, Measure)>,
    pub(super) access: Option<Access>,
    /// The access cell, if it was not understood.
    pub(super) odd_access: String,
    pub(super) name: String,
    pub(super) limits: Limits,
    /// It is a section's own row, and only says how far the section reaches.
    pub(super) is_outline: bool,
}

/// Reads the blocks of one sheet in order.
pub(super) struct Reader<'a> {
    pub(super) sheet: Option<Rc<str>>,
    pub(super) section: Option<Table>,
    /// What the last title said of the rows below it.
    pub(super) section_access: Option<Access>,
    pub(super) choices: &'a Choices,
    pub(super) notes: &'a mut Notes,
    pub(super) remedies: &'a mut Vec<Remedy>,
}

/// What holds for a whole block.
struct Habits {
    /// Nearly every row has a type or an access, so one with neither is no register's.
    are_rows_full: bool,
    /// The table stands only where it changes.
    is_table_said_once: bool,
    /// Some row has a write function, so one that has none is read-only.
    lists_writes: bool,
    /// Some rows with an address name a table, and begin a section.
    has_outlines: bool,
}

fn cell(row: &Row, column: Option<usize>) -> &str {
    column.map_or("", |column| row.cell(column))
}

/// Neither a row's number nor a spreadsheet's error, such as `#REF!`, makes one.
fn is_comment(first_cell: &str) -> bool {
    let is_text = |rest: &str| rest.parse::<u32>().is_err() && !rest.ends_with(['!', '?']) && rest != "N/A";
    first_cell.strip_prefix('#').is_some_and(is_text) || first_cell.starts_with("//")
}

fn has_type_or_access(row: &Row, layout: &Layout) -> bool {
    let has_type = layout.types.iter().any(|&column| kind::kind(row.cell(column)).is_some());
    has_type || layout.access.is_some_and(|access| in_access_column(row.cell(access.column)).is_some())
}

/// The rows for a register's bits or values have no address either, but they lack a register's type or a name.
fn is_whole_register(row: &Row, layout: &Layout) -> bool {
    let has_type = layout.types.iter().any(|&column| matches!(kind::kind(row.cell(column)), Some(Kind::Registers(_))));
    has_type && !cell(row, layout.name).is_empty()
}

fn functions(row: &Row, layout: &Layout) -> Vec<Function> {
    // A bare number in the table's column could be the first digit of a reference.
    let is_code = |&column: &usize| layout.has_function_codes || row.cell(column).len() > 1;
    let columns = layout.functions.iter().copied().chain(layout.table.filter(is_code));
    columns.filter_map(|column| table::functions(row.cell(column))).flatten().collect()
}

impl Habits {
    fn of(rows: &[Row], layout: &Layout) -> Self {
        let rows: Vec<&Row> =
            rows.iter().filter(|row| address(row.cell(layout.address), layout.radix).is_some()).collect();
        let tables: Vec<&str> =
            rows.iter().map(|row| cell(row, layout.table)).filter(|cell| !cell.is_empty()).collect();
        Self {
            are_rows_full: rows.iter().filter(|row| has_type_or_access(row, layout)).count() * 2 >= rows.len(),
            is_table_said_once: tables.windows(2).all(|pair| pair[0] != pair[1]),
            has_outlines: rows
                .iter()
                .any(|row| !has_type_or_access(row, layout) && row.filled().any(|cell| table::named(cell).is_some())),
            lists_writes: rows.iter().any(|row| functions(row, layout).iter().any(|function| function.writes())),
        }
    }
}

impl Reader<'_> {
    fn place(&self, row: &Row) -> Place {
        Place { sheet: self.sheet.clone(), line: row.line }
    }

    fn note(&mut self, weight: Weight, row: &Row, text: &str, value: &str) {
        self.notes.add(weight, &self.place(row), text, value);
    }

    /// Takes the table from a row that names one, and says so.
    fn follow_section(&mut self, row: &Row, most_cells: usize) -> Option<Table> {
        let is_title = row.filled().count() <= most_cells;
        if let [title] = row.filled().collect::<Vec<_>>()[..] {
            self.section_access = access::in_title(title);
        }
        let table = row.filled().find_map(|cell| {
            if is_title { table::in_title(cell).or(table::named(cell)) } else { table::named(cell) }
        })?;
        self.section = Some(table);
        self.note(
            Weight::Skipped,
            row,
            "it is a section's title, and gives the table of the rows below",
            &table.to_string(),
        );
        Some(table)
    }

    /// For a block with no address column, in a sheet that has others.
    pub(super) fn pass_over(&mut self, block: &Block<'_>) {
        for row in block.titles.iter().chain(block.rows) {
            if self.follow_section(row, 2).is_none() {
                self.note(Weight::Skipped, row, "it is in a part with no address column", "");
            }
        }
    }

    pub(super) fn read(&mut self, block: &Block<'_>, layout: &Layout, entries: &mut Vec<Entry>) {
        for row in block.titles {
            if self.follow_section(row, 2).is_none() {
                self.note(Weight::Skipped, row, "it is above the header", "");
            }
        }
        for row in block.header_rows {
            self.section = table::in_title(row.cell(layout.address)).or(self.section);
        }
        let (habits, first) = (Habits::of(block.rows, layout), entries.len());
        for row in block.rows {
            let above = entries[first..].last();
            entries.extend(self.row(row, layout, &habits, above));
        }
    }

    fn row(&mut self, row: &Row, layout: &Layout, habits: &Habits, above: Option<&Entry>) -> Option<Entry> {
        let text = row.cell(layout.address);
        let is_comment = is_comment(row.cell(0));
        let is_bare = habits.are_rows_full && !has_type_or_access(row, layout);
        let Some(mut address) = address(text, layout.radix).filter(|_| !is_comment) else {
            return self.skip(row, layout, is_comment || is_bare);
        };
        if row.repeated.contains(&layout.address) {
            address.extent = Extent::Bits;
        }
        let last = layout.end.and_then(|(column, radix)| number(row.cell(column), radix));
        if let Some(more) = last.and_then(|last| last.value.checked_sub(address.first.value)) {
            address.extent = Extent::Count(more.saturating_add(1));
        }
        let type_cells = || layout.types.iter().map(|&column| row.cell(column)).filter(|cell| !cell.is_empty());
        let kinds = || type_cells().filter_map(kind::kind);
        let length = layout
            .length
            .and_then(|length| Some((number(row.cell(length.column), Radix::Decimal)?.value, length.measure)));
        let mut entry = Entry {
            place: self.place(row),
            address,
            base: layout.base,
            tables: Vec::new(),
            section: self.section,
            functions: functions(row, layout),
            type_name: type_cells().next().unwrap_or_default().to_owned(),
            kind: kinds().find(|kind| kind.registers().is_some()).or_else(|| kinds().next()),
            length: length.filter(|&(length, _)| length > 0),
            access: None,
            odd_access: String::new(),
            name: cell(row, layout.name).to_owned(),
            limits: Limits::of(cell(row, layout.min), cell(row, layout.max), cell(row, layout.range)),
            is_outline: false,
        };
        if is_bare && layout.table.is_none() && layout.functions.is_empty() {
            if let Some(table) = self.follow_section(row, 0) {
                let count = number(row.cell(layout.address + 1), Radix::Decimal)?.value;
                entry.address.extent = Extent::Count(count);
                return Some(Entry { section: Some(table), name: String::new(), is_outline: true, ..entry });
            }
            if habits.has_outlines && self.section.is_none() {
                self.note(
                    Weight::Skipped,
                    row,
                    "it stands before the first section, with neither a type nor an access",
                    "",
                );
                return None;
            }
        }
        entry.tables = self.tables(row, layout, habits, &entry, above)?;
        entry.access = layout.access.and_then(|column| self.access(row, column));
        if entry.access.is_none() {
            entry.odd_access = layout.access.map_or("", |access| row.cell(access.column)).to_owned();
            let writes = entry.functions.iter().any(|function| function.writes());
            if writes || habits.lists_writes && !entry.functions.is_empty() {
                entry.access = Some(if writes { Access::ReadWrite } else { Access::ReadOnly });
            } else if entry.odd_access.is_empty() {
                entry.access = self.section_access;
            }
        }
        Some(entry)
    }

    /// For a row without an address. `is_text` if nothing else in it is a register's either.
    fn skip(&mut self, row: &Row, layout: &Layout, is_text: bool) -> Option<Entry> {
        let text = row.cell(layout.address);
        let is_alone = row.filled().count() == 1 && text.contains(' ');
        let is_title = is_text || is_alone || !has_type_or_access(row, layout);
        if is_title && self.follow_section(row, 3).is_some() {
            return None;
        }
        let begins_like_one =
            text.starts_with(|c: char| c.is_ascii_digit()) && !is_alone || is_bare_hex(text) || text == DATE;
        if begins_like_one && !is_text || !is_title && text.contains(|c: char| c.is_ascii_digit()) {
            self.note(Weight::Unclear, row, "the address is not understood", text);
            self.remedies.push(if is_bare_hex(text) { Remedy::Hex } else { Remedy::Lenient });
        } else if !is_title && (!text.is_empty() || is_whole_register(row, layout)) {
            self.note(Weight::Warning, row, "skipped, as there is no address, though the rest is a register's", text);
        } else if text.is_empty() {
            self.note(Weight::Skipped, row, "it has no address", "");
        } else {
            self.note(Weight::Skipped, row, "it is a title, a comment or other text", text);
        }
        None
    }

    /// `None` if the row names one in a way that is not understood.
    fn tables(
        &mut self,
        row: &Row,
        layout: &Layout,
        habits: &Habits,
        entry: &Entry,
        above: Option<&Entry>,
    ) -> Option<Vec<Table>> {
        let by_reference =
            || address(cell(row, layout.references), Radix::Decimal)?.first.as_reference().map(|(table, _)| table);
        let text = cell(row, layout.table.or(layout.functions.first().copied()));
        let by_type = || table::named(&entry.type_name);
        if let Some(table) = entry.address.table.or_else(|| table::in_table_column(text)) {
            return Some(vec![table]);
        }
        if !entry.functions.is_empty() {
            return Some(table::of_functions(&entry.functions));
        }
        if let Some(table) = by_reference().or_else(by_type) {
            return Some(vec![table]);
        }
        if !text.contains(char::is_alphanumeric) {
            let has_column = layout.table.is_some() || !layout.functions.is_empty();
            let is_inherited = has_column && (habits.is_table_said_once || self.choices.options.table.is_none());
            let above = above.filter(|above| is_inherited && above.section == self.section && !above.tables.is_empty());
            if above.is_some() {
                self.note(Weight::Warning, row, "the table is blank, and is taken from the row above", "");
            }
            return Some(above.map(|above| above.tables.clone()).unwrap_or_default());
        }
        let (as_functions, as_digit) = (table::functions(text), text.parse().ok().and_then(by_first_digit));
        match (self.choices.table_numbers, as_functions, as_digit) {
            (Some(TableNumbers::References), _, Some(table)) => return Some(vec![table]),
            (Some(TableNumbers::Functions), Some(functions), _) | (None, Some(functions), None) => {
                return Some(table::of_functions(&functions));
            }
            (None, functions, Some(_)) => {
                let doubt = "the table could be a function code, or the first digit of a reference such as 40001; \
                             --table-numbers takes `functions` or `references`";
                self.note(Weight::Unclear, row, doubt, text);
                self.remedies.push(Remedy::TableNumbers(if functions.is_some() {
                    TableNumbers::Functions
                } else {
                    TableNumbers::References
                }));
            }
            _ => {
                self.note(Weight::Unclear, row, "the table is not understood", text);
                self.remedies.push(Remedy::Lenient);
            }
        }
        None
    }

    fn access(&mut self, row: &Row, column: AccessColumn) -> Option<Access> {
        let (text, is_about_writing) = (row.cell(column.column), column.hint == Some(Hint::Writable));
        let (yes, no) = match column.hint {
            Some(Hint::ReadOnly) => (Access::ReadOnly, Access::ReadWrite),
            _ => (Access::ReadWrite, Access::ReadOnly),
        };
        if text.is_empty() && is_about_writing && !column.has_denial {
            self.note(Weight::Warning, row, "it is not marked as writable, so it is taken as read-only", "");
            return Some(no);
        }
        Some(match in_access_column(text)? {
            Said::Read => Access::ReadOnly,
            Said::ReadAndWrite => Access::ReadWrite,
            Said::Write if is_about_writing => Access::ReadWrite,
            Said::Write if !column.has_read_and_write => {
                self.note(Weight::Warning, row, "no row says read and write, so this is taken to mean both", text);
                Access::ReadWrite
            }
            Said::Write | Said::WriteOnly => Access::WriteOnly,
            // Under "Access", a dash only fills the cell.
            Said::No if column.hint == Some(Hint::Access) && !text.contains(char::is_alphanumeric) => return None,
            Said::Yes => yes,
            Said::No => no,
        })
    }
}
