//! Which font draws each character: our own, else the one given, else one of the system's.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::path::Path;

use fontdb::{Database, FaceInfo};
use krilla::text::Font;
use ttf_parser::Face;

use crate::ReportError;

const LIMIT_MEBIBYTES: u64 = 256;
/// Regular and bold come first among the loaded fonts.
const OWN: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Weight {
    Regular,
    Bold,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Glyph {
    /// Its position among the loaded fonts.
    pub(super) font: usize,
    /// As a share of the font's size.
    pub(super) advance: f32,
}

struct Loaded {
    data: Vec<u8>,
    /// Within a collection.
    index: u32,
}

/// A glyph without an outline, such as a coloured picture, cannot be drawn.
fn advance_in(data: &[u8], index: u32, character: char) -> Option<f32> {
    let face = Face::parse(data, index).ok()?;
    let glyph = face.glyph_index(character)?;
    let is_drawable = character.is_whitespace() || face.glyph_bounding_box(glyph).is_some();
    is_drawable.then_some(f32::from(face.glyph_hor_advance(glyph)?) / f32::from(face.units_per_em()))
}

/// The fonts of a certificate.
pub struct Fonts {
    loaded: Vec<Loaded>,
    /// Only searched once a character needs it.
    system: Option<Database>,
    glyphs: HashMap<(char, Weight), Option<Glyph>>,
}

impl Default for Fonts {
    fn default() -> Self {
        let own = [dejavu::sans_condensed::regular(), dejavu::sans_condensed::bold()];
        Self {
            loaded: own.map(|data| Loaded { data: data.to_vec(), index: 0 }).into(),
            system: None,
            glyphs: HashMap::new(),
        }
    }
}

impl Fonts {
    /// With this font file, which is preferred to the system's.
    pub fn with(path: &Path) -> Result<Self, ReportError> {
        let unusable = |why: String| ReportError::Input(format!("cannot use {} as a font: {why}", path.display()));
        let data =
            mbspec_record::text::read_bytes(path, LIMIT_MEBIBYTES).map_err(|error| unusable(error.to_string()))?;
        if Face::parse(&data, 0).is_err() || Font::new(data.clone().into(), 0).is_none() {
            return Err(unusable("it is not a TrueType or OpenType file (.ttf, .otf or .ttc)".to_owned()));
        }
        let mut fonts = Self::default();
        fonts.loaded.push(Loaded { data, index: 0 });
        Ok(fonts)
    }

    /// The characters that no font has had. They are printed as their codes.
    pub fn missing(&self) -> BTreeSet<char> {
        self.glyphs.iter().filter(|(_, glyph)| glyph.is_none()).map(|(&(character, _), _)| character).collect()
    }

    /// Whether the same text comes out the same on every computer.
    pub(crate) fn are_our_own(&self) -> bool {
        self.glyphs.values().all(|glyph| glyph.is_some_and(|glyph| glyph.font < OWN))
    }

    pub(super) fn glyph(&mut self, character: char, weight: Weight) -> Option<Glyph> {
        if let Some(&known) = self.glyphs.get(&(character, weight)) {
            return known;
        }
        let own = if weight == Weight::Bold { [1, 0] } else { [0, 1] };
        let in_loaded = |font: usize| {
            let Loaded { data, index } = &self.loaded[font];
            Some(Glyph { font, advance: advance_in(data, *index, character)? })
        };
        let glyph = own.into_iter().chain(OWN..self.loaded.len()).find_map(in_loaded);
        let glyph = glyph.or_else(|| self.load_from_system(character));
        self.glyphs.insert((character, weight), glyph);
        glyph
    }

    fn load_from_system(&mut self, character: char) -> Option<Glyph> {
        let system = self.system.get_or_insert_with(|| {
            let mut system = Database::new();
            system.load_system_fonts();
            system
        });
        // The plainest first, and the same on every run.
        let mut faces: Vec<&FaceInfo> = system.faces().collect();
        faces.sort_by_key(|face| {
            let is_slanted = face.style != fontdb::Style::Normal;
            (is_slanted, face.weight.0.abs_diff(fontdb::Weight::NORMAL.0), face.monospaced, &face.post_script_name)
        });
        let load = |data: &[u8], index: u32| {
            let advance = advance_in(data, index, character)?;
            Font::new(data.to_vec().into(), index)?;
            Some((Loaded { data: data.to_vec(), index }, advance))
        };
        let (loaded, advance) = faces.into_iter().find_map(|face| system.with_face_data(face.id, load)?)?;
        self.loaded.push(loaded);
        Some(Glyph { font: self.loaded.len() - 1, advance })
    }

    /// In the order of [`Glyph::font`].
    pub(super) fn for_drawing(&self) -> io::Result<Vec<Font>> {
        let font = |loaded: &Loaded| Font::new(loaded.data.clone().into(), loaded.index);
        self.loaded.iter().map(font).collect::<Option<_>>().ok_or_else(|| io::Error::other("a font cannot be read"))
    }
}
