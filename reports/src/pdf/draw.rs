//! From marks at their places to the bytes of a PDF.

use std::io;

use krilla::Document;
use krilla::color::rgb;
use krilla::geom::{PathBuilder, Point, Rect};
use krilla::metadata::Metadata;
use krilla::page::PageSettings;
use krilla::paint::Fill;
use krilla::text::{Font, TextDirection};

use super::layout::{Colour, Style};

/// A4, in points.
pub(super) const PAGE: (f32, f32) = (595.0, 842.0);

pub(super) enum Mark {
    /// `font` is a position among the document's fonts.
    Text {
        x: f32,
        y: f32,
        text: String,
        font: usize,
        style: Style,
    },
    Block {
        x: f32,
        y: f32,
        width: f32,
        height: f32,
        colour: Colour,
    },
}

fn fill([red, green, blue]: Colour) -> Option<Fill> {
    Some(Fill { paint: rgb::Color::new(red, green, blue).into(), ..Fill::default() })
}

pub(super) fn document(title: &str, pages: Vec<Vec<Mark>>, fonts: &[Font]) -> io::Result<Vec<u8>> {
    let mut document = Document::new();
    document.set_metadata(Metadata::new().title(title.to_owned()).creator("mbspec".to_owned()));
    for marks in pages {
        let settings = PageSettings::from_wh(PAGE.0, PAGE.1).ok_or_else(|| io::Error::other("the page has no size"))?;
        let mut page = document.start_page_with(settings);
        let mut surface = page.surface();
        for mark in marks {
            match mark {
                Mark::Text { x, y, text, font, style } => {
                    surface.set_fill(fill(style.colour));
                    surface.draw_text(
                        Point::from_xy(x, y),
                        fonts[font].clone(),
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
