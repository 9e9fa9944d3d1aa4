//! A profile written out for a person to finish, from a register map or from a live device.

use std::collections::BTreeSet;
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

const COMMENT_WIDTH: usize = 110;
const KEEP_OUT: &str = "Areas with `keep_out = true` are never written. To have writes tested, delete that line from \
    an area that you know to be harmless (not the unit address, the baud rate or a reset), and run with --allow writes. \
    That also aims writes, which must be refused, at read-only areas and at addresses that are not listed here.";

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
        let mut paragraphs: Vec<&str> = self.comments.iter().map(String::as_str).collect();
        if self.areas.iter().any(|area| area.keep_out) {
            paragraphs.push(KEEP_OUT);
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
        writeln!(f, "\n[line]")?;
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
            area.fmt(f)?;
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
