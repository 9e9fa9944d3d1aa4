//! Flowing rows of text onto A4 pages.

use std::io;

use krilla::Document;
use krilla::color::rgb;
use krilla::geom::{PathBuilder, Point, Rect};
use krilla::metadata::Metadata;
use krilla::page::PageSettings;
use krilla::paint::Fill;
use krilla::text::{Font, TextDirection};
use mbspec_record::text::printable;
use ttf_parser::Face;

const PAGE: (f32, f32) = (595.0, 842.0);
const MARGIN: f32 = 50.0;
pub(super) const WIDTH: f32 = PAGE.0 - 2.0 * MARGIN;
const BOTTOM: f32 = PAGE.1 - 62.0;
const LEADING: f32 = 1.32;
const GUTTER: f32 = 8.0;

pub(super) type Colour = [u8; 3];
pub(super) const INK: Colour = [0x1C, 0x24, 0x30];
pub(super) const SOFT: Colour = [0x5B, 0x66, 0x75];
const RULE: Colour = [0xD9, 0xDE, 0xE5];

#[derive(Debug, Clone, Copy)]
pub(super) struct Style {
    pub(super) size: f32,
    pub(super) bold: bool,
    pub(super) colour: Colour,
}

/// A column's width, and its paragraphs.
pub(super) type Cell = (f32, Vec<(String, Style)>);

enum Mark {
    Text { x: f32, y: f32, text: String, style: Style },
    Block { x: f32, y: f32, width: f32, height: f32, colour: Colour },
}

pub(super) struct Layout {
    /// Regular and bold.
    faces: [Face<'static>; 2],
    pages: Vec<Vec<Mark>>,
    y: f32,
}

fn font_data() -> [&'static [u8]; 2] {
    [dejavu::sans_condensed::regular(), dejavu::sans_condensed::bold()]
}

impl Layout {
    pub(super) fn new() -> io::Result<Self> {
        let [regular, bold] = font_data().map(|data| Face::parse(data, 0).map_err(io::Error::other));
        Ok(Self { faces: [regular?, bold?], pages: vec![Vec::new()], y: MARGIN })
    }

    fn width(&self, text: &str, style: Style) -> f32 {
        let face = &self.faces[usize::from(style.bold)];
        let units: f32 = text
            .chars()
            .filter_map(|character| face.glyph_hor_advance(face.glyph_index(character)?))
            .map(f32::from)
            .sum();
        units * style.size / f32::from(face.units_per_em())
    }

    /// A character that the font lacks is spelt as its code, not drawn as a box that says nothing.
    fn drawable(&self, text: &str) -> String {
        let spelt = |character: char| {
            if self.faces.iter().all(|face| face.glyph_index(character).is_some()) {
                character.to_string()
            } else {
                format!("[U+{:04X}]", u32::from(character))
            }
        };
        printable(text).chars().take(2000).map(spelt).collect()
    }

    fn wrap(&self, text: &str, style: Style, width: f32) -> Vec<String> {
        let (mut lines, mut line) = (Vec::new(), String::new());
        for word in self.drawable(text).split(' ') {
            if !line.is_empty() && self.width(&format!("{line} {word}"), style) > width {
                lines.push(std::mem::take(&mut line));
            }
            if !line.is_empty() {
                line.push(' ');
            }
            for character in word.chars() {
                if self.width(&format!("{line}{character}"), style) > width {
                    lines.push(std::mem::take(&mut line));
                }
                line.push(character);
            }
        }
        lines.into_iter().chain([line]).collect()
    }

    fn mark(&mut self, mark: Mark) {
        if let Some(page) = self.pages.last_mut() {
            page.push(mark);
        }
    }

    /// Begins a new page unless this much still fits.
    pub(super) fn keep(&mut self, height: f32) {
        if self.y + height > BOTTOM && self.y > MARGIN {
            self.pages.push(Vec::new());
            self.y = MARGIN;
        }
    }

    pub(super) fn space(&mut self, height: f32) {
        self.y += height;
    }

    pub(super) fn rule(&mut self, x: f32, width: f32, colour: Colour) {
        self.mark(Mark::Block { x: MARGIN + x, y: self.y, width, height: 0.6, colour });
    }

    /// Addresses side by side, never split over two pages. With `panel`, on a tinted ground with a bar at its left.
    pub(super) fn row(&mut self, cells: &[Cell], panel: Option<(Colour, Colour)>) {
        let padding = if panel.is_some() { 10.0 } else { 2.5 };
        let inset = if panel.is_some() { 16.0 } else { 0.0 };
        let wrapped = |(width, paragraphs): &Cell| -> Vec<(String, Style)> {
            paragraphs
                .iter()
                .flat_map(|(text, style)| {
                    self.wrap(text, *style, width - GUTTER - inset).into_iter().map(|line| (line, *style))
                })
                .take(55)
                .collect()
        };
        let columns: Vec<Vec<(String, Style)>> = cells.iter().map(wrapped).collect();
        let height = columns
            .iter()
            .map(|lines| lines.iter().map(|(_, style)| style.size * LEADING).sum::<f32>())
            .fold(0.0, f32::max)
            + 2.0 * padding;
        self.keep(height);
        for (width, colour) in panel.into_iter().flat_map(|(bar, ground)| [(WIDTH, ground), (5.0, bar)]) {
            self.mark(Mark::Block { x: MARGIN, y: self.y, width, height, colour });
        }
        let mut x = MARGIN + inset;
        for ((width, _), lines) in cells.iter().zip(columns) {
            let mut y = self.y + padding;
            for (text, style) in lines {
                self.mark(Mark::Text { x, y: y + style.size, text, style });
                y += style.size * LEADING;
            }
            x += width;
        }
        self.y += height;
    }

    pub(super) fn ruled_row(&mut self, cells: &[Cell]) {
        self.row(cells, None);
        self.rule(0.0, WIDTH, RULE);
    }

    /// Draws the pages, each with `footer` and its number.
    pub(super) fn finish(mut self, title: &str, footer: &str) -> io::Result<Vec<u8>> {
        let [regular, bold] = font_data()
            .map(|data| Font::new(data.into(), 0).ok_or_else(|| io::Error::other("the built-in font cannot be read")));
        let (fonts, count) = ([regular?, bold?], self.pages.len());
        let mut document = Document::new();
        document.set_metadata(Metadata::new().title(printable(title)).creator("mbspec".to_owned()));
        let small = Style { size: 7.0, bold: false, colour: SOFT };
        for (index, mut marks) in std::mem::take(&mut self.pages).into_iter().enumerate() {
            let number = format!("Page {} of {count}", index + 1);
            marks.push(Mark::Text { x: MARGIN, y: PAGE.1 - 36.0, text: footer.to_owned(), style: small });
            marks.push(Mark::Text {
                x: MARGIN + WIDTH - self.width(&number, small),
                y: PAGE.1 - 36.0,
                text: number,
                style: small,
            });
            let mut page = document.start_page_with(
                PageSettings::from_wh(PAGE.0, PAGE.1).ok_or_else(|| io::Error::other("the page has no size"))?,
            );
            let mut surface = page.surface();
            let fill = |[red, green, blue]: Colour| {
                Some(Fill { paint: rgb::Color::new(red, green, blue).into(), ..Fill::default() })
            };
            for mark in marks {
                match mark {
                    Mark::Text { x, y, text, style } => {
                        surface.set_fill(fill(style.colour));
                        surface.draw_text(
                            Point::from_xy(x, y),
                            fonts[usize::from(style.bold)].clone(),
                            style.size,
                            &text,
                            false,
                            TextDirection::Auto,
                        );
                    }
                    Mark::Block { x, y, width, height, colour } => {
                        let mut path = PathBuilder::new();
                        if let Some(rect) = Rect::from_xywh(x, y, width, height) {
                            path.push_rect(rect);
                        }
                        surface.set_fill(fill(colour));
                        if let Some(path) = path.finish() {
                            surface.draw_path(&path);
                        }
                    }
                }
            }
            surface.finish();
            page.finish();
        }
        document.finish().map_err(|error| io::Error::other(format!("{error:?}")))
    }
}
