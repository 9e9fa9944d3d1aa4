//! A profile written out for a person to finish, from a register map or from a live device.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Formatter};

use mbspec_wire::{Framing, Function, Line, Span, Table, Unit};

use crate::file::Access;
use crate::text::printable;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DraftArea {
    pub table: Table,
    pub span: Span,
    pub name: Option<String>,
    pub access: Access,
    pub keep_out: bool,
    pub volatile: bool,
    pub width: u32,
}

#[derive(Debug, Clone)]
pub struct Draft {
    pub name: String,
    /// Paragraphs for the top of the file.
    pub comments: Vec<String>,
    pub unit: Unit,
    pub framing: Framing,
    pub line: Line,
    pub timeout_ms: u128,
    pub functions: BTreeSet<Function>,
    pub sub_functions: Vec<u16>,
    pub mirrored: BTreeSet<Table>,
    pub read_bits: Option<u32>,
    pub read_registers: Option<u32>,
    pub areas: Vec<DraftArea>,
}

/// What a register map has that a [`Draft`] has no field for. Each is kept by its table and address.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Annotations {
    pub(crate) names: BTreeMap<(Table, u32), String>,
    /// For the area that begins there.
    pub(crate) comments: BTreeMap<(Table, u32), Vec<String>>,
}

const COMMENT_WIDTH: usize = 110;
const KEEP_OUT: &str = "Areas with `keep_out = true` are never written. To have writes tested, delete that line from \
    an area that you know to be harmless (not the unit address, the baud rate or a reset), and run with --allow writes. \
    That also aims writes, which must be refused, at read-only areas.";
const UNLISTED: &str = "A map is never the whole device, and what it leaves out may hold calibration or a boot loader. Delete \
    the next line only if writes may be aimed at every address that is not listed here, to see that they are refused.";
const LIMITS: &str = "A map does not say what the device does with a value beyond its limits, nor always how values are scaled. \
    If it refuses them, take the # off `min` and `max`. If it clamps them, a run finds that out.";

fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        printable(&text.split_whitespace().collect::<Vec<_>>().join(" ")).replace('\\', "\\\\").replace('"', "\\\"")
    )
}

fn list(items: impl Iterator<Item = impl ToString>) -> String {
    items.map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn comment(f: &mut Formatter<'_>, paragraph: &str) -> fmt::Result {
    let mut line = String::from("#");
    for word in printable(paragraph).split(' ') {
        if line.len() + word.len() > COMMENT_WIDTH {
            writeln!(f, "{}", std::mem::replace(&mut line, "#".into()))?;
        }
        line = format!("{line} {word}");
    }
    writeln!(f, "{line}")
}

impl fmt::Display for Draft {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write(f, &Annotations::default())
    }
}

impl Draft {
    pub fn annotated(&self, annotations: &Annotations) -> String {
        fmt::from_fn(|f| self.write(f, annotations)).to_string()
    }

    fn write(&self, f: &mut Formatter<'_>, annotations: &Annotations) -> fmt::Result {
        let mut paragraphs: Vec<&str> = self.comments.iter().map(String::as_str).collect();
        if self.areas.iter().any(|area| area.keep_out) {
            paragraphs.push(KEEP_OUT);
        }
        if !annotations.comments.is_empty() {
            paragraphs.push(LIMITS);
        }
        for (index, paragraph) in paragraphs.into_iter().enumerate() {
            if index > 0 {
                writeln!(f, "#")?;
            }
            comment(f, paragraph)?;
        }
        writeln!(f, "\nformat = 1\nname = {}\nfamily = \"modbus\"\nunit = {}", quoted(&self.name), self.unit)?;
        match self.framing {
            Framing::Ascii => writeln!(f, "framing = \"ascii\"")?,
            Framing::Tcp => writeln!(f, "framing = \"tcp\"")?,
            Framing::Rtu | Framing::RtuExtended => {}
        }
        writeln!(f, "functions = [{}]", list(self.functions.iter().map(|function| function.0)))?;
        if !self.sub_functions.is_empty() {
            writeln!(f, "diagnostics = [{}]", list(self.sub_functions.iter()))?;
        }
        if !self.mirrored.is_empty() {
            writeln!(f, "mirrored = [{}]", list(self.mirrored.iter().map(|table| quoted(&table.to_string()))))?;
        }
        writeln!(f)?;
        comment(f, UNLISTED)?;
        writeln!(f, "protect_unlisted = true\n\n[line]")?;
        if self.framing.is_serial() {
            writeln!(
                f,
                "baud = {}\nparity = \"{}\"\nstop_bits = {}",
                self.line.baud, self.line.parity, self.line.stop_bits
            )?;
        }
        writeln!(f, "response_timeout_ms = {}", self.timeout_ms)?;
        if self.read_bits.or(self.read_registers).is_some() {
            writeln!(f, "\n[limits]")?;
            if let Some(most) = self.read_bits {
                writeln!(f, "read_bits = {most}")?;
            }
            if let Some(most) = self.read_registers {
                writeln!(f, "read_registers = {most}")?;
            }
        }
        for area in &self.areas {
            write!(f, "{area}")?;
            for line in annotations.comments.get(&(area.table, area.span.start)).into_iter().flatten() {
                comment(f, line)?;
            }
        }
        let mut section = None;
        for (&(table, address), name) in &annotations.names {
            if section.replace(table) != Some(table) {
                writeln!(f, "\n[names.{table}]")?;
            }
            writeln!(f, "{address} = {}", quoted(name))?;
        }
        Ok(())
    }
}

impl fmt::Display for DraftArea {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n[[area]]")?;
        if let Some(name) = &self.name {
            writeln!(f, "name = {}", quoted(name))?;
        }
        writeln!(f, "table = \"{}\"\nfrom = {}\nto = {}", self.table, self.span.start, self.span.last())?;
        if self.access != Access::ReadWrite && self.table.takes_writes() {
            writeln!(f, "access = \"{}\"", self.access)?;
        }
        if self.width > 1 {
            writeln!(f, "width = {}", self.width)?;
        }
        if self.volatile {
            writeln!(f, "volatile = true")?;
        }
        if self.keep_out {
            writeln!(f, "keep_out = true")?;
        }
        Ok(())
    }
}
