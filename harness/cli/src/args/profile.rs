//! `mbspec profile`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum, value_parser};
use mbspec_profile::file::TableName;
use mbspec_profile::import::{Base, TableNumbers};

use super::{LineArgs, TargetArgs};

#[derive(Debug, Subcommand)]
pub(crate) enum ProfileCommand {
    /// Name the built-in profiles
    #[command(after_help = "Examples:\n  mbspec profile list")]
    List,
    /// Print a built-in profile, to read or to start from
    #[command(after_help = "Examples:\n  mbspec profile show cp341 > my.toml")]
    Show {
        /// As `mbspec profile list` gives it
        name: String,
    },
    /// Check a profile, and print the address map that follows from it. With a target, compare that with the device
    Check(CheckArgs),
    /// Turn a register map in CSV, TSV, XLSX, XLS, ODS or Excel 2003 XML into a profile, on standard output
    Import(ImportArgs),
    /// Draft a profile from a live device with reads alone, on standard output
    Discover(DiscoverArgs),
    /// Print a JSON Schema, for completion in an editor
    #[command(
        after_help = "Examples:\n  mbspec profile schema > profile.schema.json\n  mbspec profile schema rig > rig.schema.json"
    )]
    Schema {
        /// Of which kind of file, or of which family
        #[arg(default_value = "profile")]
        kind: SchemaKind,
    },
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(crate) enum SchemaKind {
    #[value(aliases = ["modbus", "cp341", "cp441-2", "cm-ptp", "ac500", "modbus-pn"])]
    Profile,
    Rig,
    #[value(aliases = ["modbus-master", "modbus-tcp-client", "cm-ptp-master", "modbus-pn-client", "ac500-master"])]
    Master,
    #[value(name = "3964r", alias = "3964")]
    P3964,
    UssDrive,
    UssMaster,
    Freeport,
}

impl SchemaKind {
    /// One whose profiles it describes.
    pub(crate) fn family(self) -> Option<&'static str> {
        match self {
            Self::Rig => None,
            Self::Profile => Some("modbus"),
            Self::Master => Some("modbus-master"),
            Self::P3964 => Some("3964r"),
            Self::UssDrive => Some("uss-drive"),
            Self::UssMaster => Some("uss-master"),
            Self::Freeport => Some("freeport"),
        }
    }
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec profile check my.toml
  mbspec profile check my.toml --port /dev/ttyUSB0

It sends reads alone, and exits 1 if the device differs from the map. With no target, nothing is sent.")]
pub(crate) struct CheckArgs {
    /// A file, or a built-in profile's name
    pub(crate) file: String,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec profile import map.xlsx                            shows what each base would mean
  mbspec profile import map.xlsx --base 0 --table holding > my.toml
  mbspec profile import bare.csv --base 1 --address-column 1 --name-column 2 > my.toml")]
pub(crate) struct ImportArgs {
    /// The register map
    pub(crate) file: PathBuf,
    /// The number that the map gives to the first address on the wire. It is never guessed. With 1, references such
    /// as 40001 and 400001 are understood
    #[arg(long, value_name = "0|1", value_parser = |text: &str| text.parse::<Base>().map_err(|_| "write 0 or 1"))]
    pub(crate) base: Option<Base>,
    /// For rows that name none: coils, discrete, holding or input
    #[arg(long, value_parser = |text: &str| text.parse::<TableName>().map_err(|_| "write coils, discrete, holding or input"))]
    pub(crate) table: Option<TableName>,
    /// With --base 1, take 40001 for the 40001st register and not for a reference
    #[arg(long)]
    pub(crate) plain_addresses: bool,
    /// The addresses are hex, though nothing marks them so
    #[arg(long)]
    pub(crate) hex: bool,
    /// What a bare number in the table column is: with `functions` 3 is holding, and with `references` 4 is
    #[arg(long, value_name = "functions|references", value_parser = |text: &str| text.parse::<TableNumbers>().map_err(|_| "write functions or references"))]
    pub(crate) table_numbers: Option<TableNumbers>,
    /// Skip the rows that are not understood, and merge those listed twice, with a warning
    #[arg(long)]
    pub(crate) lenient: bool,
    /// The device, as reports name it [default: the file's name]
    #[arg(long)]
    pub(crate) name: Option<String>,
    /// Only this sheet, by name or number [default: all that have an address column and are not hidden]
    #[arg(long)]
    pub(crate) sheet: Option<String>,
    #[command(flatten)]
    pub(crate) columns: ColumnArgs,
    #[command(flatten)]
    pub(crate) line: LineArgs,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Columns, each by its header, its number from 1 or its letter")]
pub(crate) struct ColumnArgs {
    /// The address, or the first of a span
    #[arg(long, value_name = "COLUMN")]
    pub(crate) address_column: Option<String>,
    /// The last address of a span
    #[arg(long, value_name = "COLUMN")]
    pub(crate) end_column: Option<String>,
    /// The table or function code
    #[arg(long, value_name = "COLUMN")]
    pub(crate) table_column: Option<String>,
    /// The data type, which gives the width
    #[arg(long, value_name = "COLUMN")]
    pub(crate) type_column: Option<String>,
    /// The length, in registers, bytes or bits
    #[arg(long, value_name = "COLUMN")]
    pub(crate) length_column: Option<String>,
    /// Whether it can be read or written
    #[arg(long, value_name = "COLUMN")]
    pub(crate) access_column: Option<String>,
    /// What it is called
    #[arg(long, value_name = "COLUMN")]
    pub(crate) name_column: Option<String>,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec profile discover --port /dev/ttyUSB0 --unit 17 --baud 19200 > my.toml
  mbspec profile discover --tcp plc.example:502 --stride 1 > my.toml

Unless told otherwise it asks unit 1 at 19200 baud 8E1.")]
pub(crate) struct DiscoverArgs {
    /// Try every Nth address; 1 misses nothing [default: 4 to 256, by the link's speed]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=65536))]
    pub(crate) stride: Option<u32>,
    /// The device speaks Modbus ASCII
    #[arg(long, conflicts_with = "tcp")]
    pub(crate) ascii: bool,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
}
