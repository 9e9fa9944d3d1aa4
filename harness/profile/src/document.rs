//! TOML as people type it, checked against the JSON Schema of the type that it must become.
//!
//! Going by the schema gives one place that forgives letter case, refuses unknown keys and knows each key's line.

use std::collections::HashMap;
use std::ops::Range;

pub use mbspec_record::FORMAT;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Diagnostic, Problem, did_you_mean};

/// The largest profile or rig file.
pub const LIMIT_MEBIBYTES: u64 = 4;

pub fn schema<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

/// Refuses any format but ours, by name.
pub fn check_format(kind: &str, format: Option<i64>) -> Result<(), Problem> {
    mbspec_record::check_format(kind, format).map_err(|unknown| Problem::new("format", unknown.message, unknown.help))
}

/// A profile's `family` in lower case with hyphens, if it states one. Nothing else of it is checked.
pub fn family_of(text: &str) -> Option<String> {
    Some(folded(&text_at(text, "family")?).replace('_', "-"))
}

/// A profile's `name`, if it states one.
pub fn name_of(text: &str) -> Option<String> {
    text_at(text, "name")
}

fn text_at(text: &str, wanted: &str) -> Option<String> {
    let source = forgive_typing(text);
    let root = DeTable::parse(&source).ok()?;
    let (_, value) = root.get_ref().iter().find(|(key, _)| folded(key.get_ref()) == wanted)?;
    Some(value.get_ref().as_str()?.to_owned())
}

/// A parsed file that remembers where each key stood.
#[derive(Debug)]
pub struct Document {
    origin: String,
    source: String,
    spans: HashMap<String, Range<usize>>,
}

impl Document {
    pub fn parse<T: DeserializeOwned + JsonSchema>(
        kind: &str,
        origin: &str,
        text: &str,
    ) -> Result<(T, Self), Diagnostic> {
        let (value, document) = Self::read(kind, origin, text, &schema::<T>())?;
        Ok((document.convert(value)?, document))
    }

    /// The file's content, with every key and keyword spelt as `schema` spells it.
    pub fn read(kind: &str, origin: &str, text: &str, schema: &Value) -> Result<(Value, Self), Diagnostic> {
        let source = forgive_typing(text);
        let mut document = Self { origin: origin.to_owned(), source: source.clone(), spans: HashMap::new() };
        let root = DeTable::parse(&source).map_err(|error| {
            let help = help_with_syntax(&source, error.span().map_or(0, |span| span.start));
            Problem::new("", format!("this {kind} is not valid TOML: {}", error.message()), help).render(
                origin,
                &source,
                error.span(),
            )
        })?;
        match document.root(kind, root.get_ref(), schema) {
            Ok(value) => Ok((value, document)),
            Err(problem) => Err(document.explain(&problem)),
        }
    }

    pub fn convert<T: DeserializeOwned>(&self, value: Value) -> Result<T, Diagnostic> {
        T::deserialize(value).map_err(|error| self.explain(&Problem::new("", error.to_string(), "correct the value")))
    }

    /// Shows a problem at its key, or at the nearest section around a key that is absent.
    pub fn explain(&self, problem: &Problem) -> Diagnostic {
        let mut enclosing = std::iter::successors(Some(problem.key.as_str()), |key| Some(key.rsplit_once('.')?.0));
        problem.render(&self.origin, &self.source, enclosing.find_map(|key| self.spans.get(key)).cloned())
    }

    /// For a key whose value no longer comes from the file.
    pub(crate) fn forget(&mut self, key: &str) {
        self.spans.insert(key.to_owned(), usize::MAX..usize::MAX);
    }

    fn root(&mut self, kind: &str, table: &DeTable<'_>, schema: &Value) -> Result<Value, Problem> {
        // First, because a newer format has keys that we would call misspelt.
        let format = table.iter().find(|(key, _)| folded(key.get_ref()) == "format");
        if let Some((_, value)) = format {
            self.spans.insert("format".to_owned(), value.span());
        }
        check_format(kind, format.and_then(|(_, value)| integer(value.get_ref())))?;
        self.table("", table, schema)
    }

    fn table(&mut self, path: &str, table: &DeTable<'_>, schema: &Value) -> Result<Value, Problem> {
        let mut object = Map::new();
        let child = |key: &str| if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
        for (typed, value) in table {
            let (key, schema) = member(typed.get_ref(), schema).map_err(|(message, help)| {
                self.spans.insert(child(typed.get_ref()), typed.span());
                Problem::new(child(typed.get_ref()), message, help)
            })?;
            let value = self.value(child(&key), value, schema)?;
            if object.insert(key.clone(), value).is_some() {
                return Err(Problem::new(child(&key), format!("`{key}` is given twice"), "keep one of them"));
            }
        }
        let required = keyword(schema, "required").and_then(Value::as_array).into_iter().flatten();
        match required.filter_map(Value::as_str).find(|key| !object.contains_key(*key)) {
            Some(key) => Err(Problem::new(child(key), format!("`{key}` is missing"), format!("add `{key} = ...`"))),
            None => Ok(Value::Object(object)),
        }
    }

    fn value(&mut self, path: String, value: &Spanned<DeValue<'_>>, schema: &Value) -> Result<Value, Problem> {
        self.spans.insert(path.clone(), value.span());
        let name = path.rsplit('.').find(|part| part.parse::<usize>().is_err()).unwrap_or_default();
        let wrong =
            |wanted: String| Problem::new(&path, format!("`{name}` cannot have this value"), format!("write {wanted}"));
        match (kind_of(schema), value.get_ref()) {
            ("object", DeValue::Table(table)) => self.table(&path, table, schema),
            ("object", _) => Err(wrong(format!("a section [{name}], or {{ key = value, ... }}"))),
            ("array", DeValue::Array(items)) => {
                let schema = keyword(schema, "items").unwrap_or(&Value::Null);
                items
                    .iter()
                    .enumerate()
                    .map(|(index, item)| self.value(format!("{path}.{index}"), item, schema))
                    .collect()
            }
            ("array", DeValue::Table(_)) => Err(wrong(format!("[[{name}]] with double brackets, once for each entry"))),
            ("array", _) => Err(wrong("a list in [brackets]".into())),
            ("boolean", DeValue::Boolean(flag)) => Ok((*flag).into()),
            ("boolean", _) => Err(wrong("true or false, without quotes".into())),
            ("number", value) => {
                let float = value
                    .as_float()
                    .and_then(|number| number.as_str().parse::<f64>().ok())
                    .filter(|number| number.is_finite());
                integer(value)
                    .map(Value::from)
                    .or(float.map(Value::from))
                    .ok_or_else(|| wrong("a number, without quotes".into()))
            }
            // A number for which a keyword may stand.
            ("integer", DeValue::String(text)) if keyword(schema, "enum").or(keyword(schema, "const")).is_some() => {
                choice(text, schema)
                    .map_err(|help| Problem::new(&path, format!("`{name}` cannot be {text:?}"), help + ", or a number"))
            }
            ("integer", value) => {
                let bound =
                    |key, default| keyword(schema, key).and_then(Value::as_f64).map_or(default, |bound| bound as i64);
                let (least, most) = (bound("minimum", 0), bound("maximum", u32::MAX.into()));
                let number = integer(value).filter(|number| (least..=most).contains(number));
                number
                    .map(Value::from)
                    .ok_or_else(|| wrong(format!("a whole number from {least} to {most}, without quotes")))
            }
            (_, DeValue::String(text)) => {
                choice(text, schema).map_err(|help| Problem::new(&path, format!("`{name}` cannot be {text:?}"), help))
            }
            _ => Err(wrong("text in \"quotes\"".into())),
        }
    }
}

/// Goes by the line that holds position `at`.
fn help_with_syntax(source: &str, at: usize) -> &'static str {
    let start = source.get(..at).and_then(|before| before.rfind('\n')).map_or(0, |newline| newline + 1);
    let line = source[start..].lines().next().unwrap_or_default();
    let value = line.split_once('=').map_or(line, |(_, value)| value).trim();
    // In those encodings, half of some characters is the byte of a backslash.
    let has_half_character = value.split('\\').rev().skip(1).any(|before| before.ends_with(|c: char| !c.is_ascii()));
    let is_in_straight_quotes = value.starts_with('"') && value[1..].contains('"');
    if has_half_character {
        "the file seems to be in Shift-JIS, GBK or Big5: save it as UTF-8. If a backslash is meant, write two"
    } else if value.contains(['“', '”', '„', '‘', '’']) && !is_in_straight_quotes {
        "use straight quotes (\") where the file has typographic ones"
    } else {
        "the file is TOML: one `key = value` a line, text in \"quotes\", sections as [name]"
    }
}

fn integer(value: &DeValue<'_>) -> Option<i64> {
    value.as_integer().and_then(|number| i64::from_str_radix(number.as_str(), number.radix()).ok())
}

/// A name without what people vary: letter case and the separators between words.
pub(crate) fn folded(name: &str) -> String {
    name.trim().to_lowercase().replace(['-', ' '], "_")
}

/// The schema and all its alternatives.
fn branches(schema: &Value) -> Vec<&Value> {
    let nested = ["anyOf", "oneOf", "allOf"].into_iter().filter_map(|key| schema.get(key)?.as_array()).flatten();
    std::iter::once(schema).chain(nested.flat_map(branches)).collect()
}

fn keyword<'a>(schema: &'a Value, name: &str) -> Option<&'a Value> {
    branches(schema).into_iter().find_map(|branch| branch.get(name))
}

fn kind_of(schema: &Value) -> &str {
    let kind = keyword(schema, "type").map(|kind| kind.get(0).unwrap_or(kind));
    kind.and_then(Value::as_str).unwrap_or("string")
}

/// The proper spelling and the schema of a key, or a message and its help.
fn member<'a>(typed: &str, schema: &'a Value) -> Result<(String, &'a Value), (String, String)> {
    if let Some(numbered) =
        keyword(schema, "patternProperties").and_then(Value::as_object).and_then(|map| map.values().next())
    {
        let not_a_number =
            |_| (format!("`{typed}` is not a number"), "the keys here are numbers from 0 to 65535".to_owned());
        return typed.trim().parse::<u16>().map(|number| (number.to_string(), numbered)).map_err(not_a_number);
    }
    let known = keyword(schema, "properties").and_then(Value::as_object).into_iter().flatten();
    let wanted = folded(typed);
    known.clone().find(|(key, _)| folded(key) == wanted).map(|(key, schema)| (key.clone(), schema)).ok_or_else(|| {
        let keys: Vec<&str> = known.map(|(key, _)| key.as_str()).collect();
        let help = did_you_mean(typed, &keys).unwrap_or_else(|| format!("the keys here are {}", keys.join(", ")));
        (format!("unknown key `{typed}`"), help)
    })
}

/// The proper spelling of a keyword. Free text passes unchanged.
fn choice(typed: &str, schema: &Value) -> Result<Value, String> {
    let listed = |branch: &'_ Value| -> Vec<Value> {
        branch.get("enum").and_then(Value::as_array).into_iter().flatten().chain(branch.get("const")).cloned().collect()
    };
    let values: Vec<Value> = branches(schema).into_iter().flat_map(listed).collect();
    let words: Vec<&str> = values.iter().filter_map(Value::as_str).collect();
    match words.iter().find(|word| folded(word) == folded(typed)) {
        Some(&word) => Ok(word.into()),
        None if words.is_empty() => Ok(typed.trim().into()),
        None => Err(format!(
            "{} one of \"{}\"",
            did_you_mean(typed, &words).map_or("write".into(), |hint| hint + " It is"),
            words.join("\", \"")
        )),
    }
}

/// Outside quotes and comments, lowers `TRUE` and `False` and turns no-break spaces into spaces.
pub(crate) fn forgive_typing(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '"' | '\'' => quoted_len(rest, first),
            _ if first.is_ascii_alphabetic() => {
                rest.find(|next: char| !next.is_ascii_alphanumeric() && next != '_').unwrap_or(rest.len())
            }
            _ => first.len_utf8(),
        };
        let (token, tail) = rest.split_at(length);
        let mended = ["true", "false"].into_iter().find(|word| word.eq_ignore_ascii_case(token));
        result.push_str(mended.unwrap_or(if token == "\u{A0}" { " " } else { token }));
        rest = tail;
    }
    result
}

fn quoted_len(text: &str, quote: char) -> usize {
    let triple = quote.to_string().repeat(3);
    let delimiter = if text.starts_with(&triple) { &triple } else { &triple[..1] };
    let mut escaped = false;
    for (index, character) in text.char_indices().skip(delimiter.len()) {
        if !escaped && text[index..].starts_with(delimiter) {
            return index + delimiter.len();
        }
        escaped = !escaped && character == '\\' && quote == '"';
    }
    text.len()
}
