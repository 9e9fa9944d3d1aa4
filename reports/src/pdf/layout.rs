//! Flowing rows of text onto A4 pages.

use std::io;

use mbspec_record::text::printable;

use super::draw::{self, Mark, PAGE};
use super::fonts::{Fonts, Weight};

const MARGIN: f32 = 50.0;
pub(super) const WIDTH: f32 = PAGE.0 - 2.0 * MARGIN;
const BOTTOM: f32 = PAGE.1 - 62.0;
const LEADING: f32 = 1.32;
const GUTTER: f32 = 8.0;
/// Outside text is cut to these, so that a row always fits on a page.
const MOST_CHARACTERS: usize = 2000;
const MOST_LINES: usize = 50;

pub(super) type Colour = [u8; 3];
pub(super) const INK: Colour = [0x1C, 0x24, 0x30];
pub(super) const SOFT: Colour = [0x5B, 0x66, 0x75];
const RULE: Colour = [0xD9, 0xDE, 0xE5];

#[derive(Debug, Clone, Copy)]
pub(super) struct Style {
    pub(super) size: f32,
    pub(super) weight: Weight,
    pub(super) colour: Colour,
}

/// A column's width, and its paragraphs.
pub(super) type Cell = (f32, Vec<(String, Style)>);

pub(super) struct Layout<'f> {
    fonts: &'f mut Fonts,
    pages: Vec<Vec<Mark>>,
    y: f32,
    /// The rows that head the table in hand on each further page.
    head: Vec<Vec<Cell>>,
}

impl<'f> Layout<'f> {
    pub(super) fn new(fonts: &'f mut Fonts) -> Self {
        Self { fonts, pages: vec![Vec::new()], y: MARGIN, head: Vec::new() }
    }

    fn width(&mut self, text: &str, style: Style) -> f32 {
        let advances = text.chars().filter_map(|character| self.fonts.glyph(character, style.weight));
        advances.map(|glyph| glyph.advance * style.size).sum()
    }

    /// A character that no font has is spelt as its code, not drawn as a box that says nothing.
    fn drawable(&mut self, text: &str, style: Style) -> String {
        let spelt = |character: char| match self.fonts.glyph(character, style.weight) {
            Some(_) => character.to_string(),
            None => format!("[U+{:04X}]", u32::from(character)),
        };
        printable(text).chars().take(MOST_CHARACTERS).map(spelt).collect()
    }

    fn wrap(&mut self, text: &str, style: Style, width: f32) -> Vec<String> {
        let (mut lines, mut line) = (Vec::new(), String::new());
        for word in self.drawable(text, style).split(' ') {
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

    /// One mark for each run of characters that one font draws.
    fn line(&mut self, mut x: f32, y: f32, text: &str, style: Style) -> Vec<Mark> {
        let mut marks = Vec::new();
        for character in text.chars() {
            let Some(glyph) = self.fonts.glyph(character, style.weight) else { continue };
            match marks.last_mut() {
                Some(Mark::Text { text, font, .. }) if *font == glyph.font => text.push(character),
                _ => marks.push(Mark::Text { x, y, text: character.into(), font: glyph.font, style }),
            }
            x += glyph.advance * style.size;
        }
        marks
    }

    fn mark(&mut self, marks: impl IntoIterator<Item = Mark>) {
        if let Some(page) = self.pages.last_mut() {
            page.extend(marks);
        }
    }

    /// Begins a new page unless this much still fits.
    pub(super) fn keep(&mut self, height: f32) {
        if self.y + height > BOTTOM && self.y > MARGIN {
            self.pages.push(Vec::new());
            self.y = MARGIN;
            let head = std::mem::take(&mut self.head);
            for row in &head {
                self.ruled_row(row);
            }
            self.head = head;
        }
    }

    /// From now on, each new page begins with these rows.
    pub(super) fn continue_under(&mut self, head: Vec<Vec<Cell>>) {
        self.head = head;
    }

    pub(super) fn space(&mut self, height: f32) {
        self.y += height;
    }

    pub(super) fn rule(&mut self, x: f32, width: f32, colour: Colour) {
        self.mark([Mark::Block { x: MARGIN + x, y: self.y, width, height: 0.6, colour }]);
    }

    /// Cells side by side, never split over two pages. With `panel`, on a tinted ground with a bar at its left.
    pub(super) fn row(&mut self, cells: &[Cell], panel: Option<(Colour, Colour)>) {
        let (padding, inset) = if panel.is_some() { (8.0, 16.0) } else { (2.5, 0.0) };
        let mut columns: Vec<Vec<(String, Style)>> = Vec::new();
        for (width, paragraphs) in cells {
            let mut lines = Vec::new();
            for &(ref text, style) in paragraphs {
                lines.extend(self.wrap(text, style, width - GUTTER - inset).into_iter().map(|line| (line, style)));
            }
            lines.truncate(MOST_LINES);
            columns.push(lines);
        }
        let heights = columns.iter().map(|lines| lines.iter().map(|(_, style)| style.size * LEADING).sum::<f32>());
        let height = heights.fold(0.0, f32::max) + 2.0 * padding;
        self.keep(height);
        for (width, colour) in panel.into_iter().flat_map(|(bar, ground)| [(WIDTH, ground), (5.0, bar)]) {
            self.mark([Mark::Block { x: MARGIN, y: self.y, width, height, colour }]);
        }
        let mut x = MARGIN + inset;
        for ((width, _), lines) in cells.iter().zip(columns) {
            let mut y = self.y + padding;
            for (text, style) in lines {
                let marks = self.line(x, y + style.size, &text, style);
                self.mark(marks);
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
        let (mut pages, y) = (std::mem::take(&mut self.pages), PAGE.1 - 36.0);
        let (count, small) = (pages.len(), Style { size: 7.0, weight: Weight::Regular, colour: SOFT });
        for (number, marks) in (1..).zip(&mut pages) {
            let number = format!("Page {number} of {count}");
            let x = MARGIN + WIDTH - self.width(&number, small);
            marks.extend(self.line(MARGIN, y, footer, small));
            marks.extend(self.line(x, y, &number, small));
        }
        draw::document(&printable(title), pages, &self.fonts.for_drawing()?)
    }
}
