//! Finding the header row, and which column says what.

use std::collections::BTreeMap;

use super::fields::{self, Manner, words};
use super::sheet::{Row, Sheet, TOP_ROWS};
use super::{ImportError, Options};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Address,
    /// The last address of a span.
    End,
    Table,
    Type,
    /// A number of registers.
    Length,
    Access,
    Name,
}

pub(super) struct Columns {
    by_role: BTreeMap<Role, usize>,
    /// The position of the first row below the header.
    pub(super) first_row: usize,
    header: Vec<String>,
}

fn has(words: &[String], wanted: &str) -> bool {
    wanted.split(' ').any(|wanted| words.iter().any(|word| word == wanted))
}

/// The role that a header suggests, and how strongly.
fn role(header: &str) -> Option<(Role, u8)> {
    let words = words(header);
    let (joined, any) = (words.concat(), |wanted| has(&words, wanted));
    let is = |wanted: &str| wanted.split(' ').any(|wanted| joined == wanted);
    let is_address = any(
        "address addresses addr adresse adr registeradresse startadresse modbusadresse registeraddress startaddress modbusaddress",
    );
    Some(match () {
        _ if words.len() > 5 || any("slave unit ip einheit device geraet step schritt increment") => return None,
        _ if any(
            "access zugriff zugriffsart zugriffsrecht writable writeable schreibbar beschreibbar permission permissions rw",
        ) || is("rw rorw readwrite writeread readonly lesenschreiben ls") =>
        {
            (Role::Access, 2)
        }
        _ if (any("read lesen r") && any("write schreiben w")) || is("mode modus attribute attr") => (Role::Access, 1),
        _ if any(
            "fc funktionscode funktionscodes functioncode table tabelle registertyp registertype registerart objekttyp",
        ) || (any("function funktion") && any("code codes")) =>
        {
            (Role::Table, 2)
        }
        _ if (any("register reg modbus object memory") && any("type typ art area kind"))
            || is("area bereich function funktion") =>
        {
            (Role::Table, 1)
        }
        _ if any("datatype datentyp datenformat") || (any("data daten") && any("type typ format")) => (Role::Type, 2),
        _ if any("type typ format") => (Role::Type, 1),
        _ if any("length laenge size groesse count anzahl quantity qty words registers") => (Role::Length, 1),
        _ if any("endadresse") || (any("end ende last") && (is_address || any("register") || words.len() == 1)) => {
            (Role::End, 1)
        }
        _ if any("name bezeichnung designation registername benennung") => (Role::Name, 2),
        _ if any("description beschreibung parameter label variable signal bedeutung") && !is_address => {
            (Role::Name, 1)
        }
        _ if any("value wert default min max") => return None,
        // Of a hex and a decimal column side by side, the decimal one is less open to misreading.
        _ if is_address => (Role::Address, if any("hex hexadecimal hexadezimal") { 4 } else { 5 }),
        _ if any("register reg registernummer registernr") => (Role::Address, if any("hex") { 2 } else { 3 }),
        _ if is("offset dec dez decimal dezimal start") => (Role::Address, 2),
        _ if is("hex") => (Role::Address, 1),
        _ => return None,
    })
}

fn roles(row: &Row) -> BTreeMap<Role, usize> {
    let mut best: BTreeMap<Role, (u8, usize)> = BTreeMap::new();
    for (column, (role, strength)) in
        row.cells.iter().enumerate().filter_map(|(column, cell)| Some((column, role(cell)?)))
    {
        if best.get(&role).is_none_or(|&(strongest, _)| strength > strongest) {
            best.insert(role, (strength, column));
        }
    }
    best.into_iter().map(|(role, (_, column))| (role, column)).collect()
}

/// A column by its number from 1 or by its letter.
fn position(name: &str) -> Option<usize> {
    match name.as_bytes() {
        &[letter] if letter.is_ascii_alphabetic() => Some(usize::from(letter.to_ascii_uppercase() - b'A')),
        _ => name.parse::<usize>().ok()?.checked_sub(1),
    }
}

impl Columns {
    /// `None` for a sheet with no address column.
    pub(super) fn find(sheet: &Sheet, options: &Options) -> Result<Option<Self>, ImportError> {
        let named =
            |row: &Row, name: &str| row.cells.iter().position(|cell| !cell.is_empty() && words(cell) == words(name));
        let with_options = |row: &Row| {
            let mut found = roles(row);
            found.extend(
                options
                    .columns
                    .iter()
                    .filter_map(|(&role, name)| Some((role, named(row, name).or_else(|| position(name))?))),
            );
            found
        };
        let is_address = |row: &Row, column: usize| fields::address(row.cell(Some(column)), true).is_ok();
        let candidates = sheet.rows.iter().enumerate().take(TOP_ROWS).filter_map(|(index, row)| {
            let found = with_options(row);
            let column = *found.get(&Role::Address)?;
            let is_data = fields::address(row.cell(Some(column)), false).is_ok();
            let is_header = !is_data
                && !row.cell(Some(column)).is_empty()
                && sheet.rows.iter().skip(index + 1).take(TOP_ROWS).any(|below| is_address(below, column));
            is_header.then_some((index, found))
        });
        let by_position: BTreeMap<Role, usize> =
            options.columns.iter().filter_map(|(&role, name)| Some((role, position(name)?))).collect();
        let first_data = by_position.get(&Role::Address).and_then(|&column| {
            sheet.rows.iter().position(|row| fields::address(row.cell(Some(column)), false).is_ok())
        });
        let best = candidates
            .filter(|&(index, _)| first_data.is_none_or(|first| index < first))
            .min_by_key(|(index, found)| (std::cmp::Reverse(found.len()), *index));
        let mut columns = match best {
            Some((index, by_role)) => Self { by_role, first_row: index + 1, header: sheet.rows[index].cells.clone() },
            None if first_data.is_some() => Self { by_role: by_position, first_row: 0, header: Vec::new() },
            None => return Ok(None),
        };
        let is_absent =
            |name: &String| position(name).is_none() && columns.header.iter().all(|cell| words(cell) != words(name));
        if let Some((role, name)) = options.columns.iter().find(|(_, name)| is_absent(name)) {
            return Err(ImportError(format!(
                "there is no column {name:?} for --{role}-column. The header has: {}",
                columns.header.join(", ")
            )));
        }
        columns.go_by_content(sheet);
        Ok(Some(columns))
    }

    /// A column headed "Type" may hold tables, and one headed "Function" may hold prose.
    fn go_by_content(&mut self, sheet: &Sheet) {
        let holds_tables = |column: usize, codes: bool| {
            let cells: Vec<&str> = sheet
                .rows
                .iter()
                .skip(self.first_row)
                .take(TOP_ROWS)
                .map(|row| row.cell(Some(column)))
                .filter(|cell| !cell.is_empty())
                .collect();
            cells.iter().filter(|cell| fields::tables(cell, codes).is_ok() || (codes && cell.len() < 3)).count() * 2
                > cells.len()
        };
        self.by_role.retain(|&role, &mut column| role != Role::Table || holds_tables(column, true));
        let typed =
            self.header.iter().enumerate().filter(|(_, cell)| role(cell).is_some_and(|(role, _)| role == Role::Type));
        if let Some((column, _)) = typed.into_iter().find(|&(column, _)| holds_tables(column, false)) {
            self.by_role.entry(Role::Table).or_insert(column);
            self.by_role.retain(|&role, &mut other| role != Role::Type || other != column);
        }
    }

    pub(super) fn of(&self, role: Role) -> Option<usize> {
        self.by_role.get(&role).copied()
    }

    pub(super) fn manner(&self, role: Role) -> Manner {
        let words = words(self.of(role).and_then(|column| self.header.get(column)).map_or("", String::as_str));
        let is_read_only = matches!(words.concat().as_str(), "readonly" | "ro");
        Manner {
            hex: has(&words, "hex hexadecimal hexadezimal"),
            function_codes: has(&words, "fc function funktion funktionscode funktionscodes functioncode code"),
            bytes: has(&words, "byte bytes"),
            yes_is_writable: has(&words, "writable writeable schreibbar beschreibbar"),
            yes_is_read_only: is_read_only,
        }
    }

    /// Such as `address = "Register", name = column 2`.
    pub(super) fn describe(&self) -> String {
        let title = |column: usize| {
            self.header.get(column).map_or_else(|| format!("column {}", column + 1), |title| format!("{title:?}"))
        };
        self.by_role.iter().map(|(role, &column)| format!("{role} = {}", title(column))).collect::<Vec<_>>().join(", ")
    }
}
