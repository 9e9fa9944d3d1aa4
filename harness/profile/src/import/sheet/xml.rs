//! The two spreadsheet formats that are plain XML: OpenDocument's content, and Excel's "XML Spreadsheet 2003".

use roxmltree::{Document, Node, ParsingOptions};

use super::{DATE, MOST_COLUMNS, Sheet, check_row_count};
use crate::import::ImportError;

pub(super) const EXCEL_NAMESPACE: &str = "urn:schemas-microsoft-com:office:spreadsheet";
/// Bounds the memory that a file can ask for.
const MOST_NODES: u32 = 5_000_000;

fn parse(content: &str) -> Result<Document<'_>, ImportError> {
    Document::parse_with_options(content, ParsingOptions { nodes_limit: MOST_NODES, ..ParsingOptions::default() })
        .map_err(|error| ImportError::new(format!("this spreadsheet's XML cannot be read: {error}")))
}

fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

fn descendants<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.descendants().filter(move |child| child.tag_name().name() == name)
}

fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|attribute| attribute.name() == name).map(|attribute| attribute.value())
}

fn number(node: Node<'_, '_>, name: &str) -> Option<usize> {
    attribute(node, name)?.parse::<u32>().ok().map(|number| number as usize)
}

fn text_of<'a, 'i: 'a>(paragraphs: impl Iterator<Item = Node<'a, 'i>>) -> String {
    let text = |paragraph: Node<'_, '_>| {
        paragraph.descendants().filter(Node::is_text).filter_map(|part| part.text()).collect()
    };
    paragraphs.map(text).collect::<Vec<String>>().join("\n")
}

pub(super) fn excel(content: &str) -> Result<Vec<Sheet>, ImportError> {
    children(parse(content)?.root_element(), "Worksheet").map(excel_sheet).collect()
}

fn excel_sheet(worksheet: Node<'_, '_>) -> Result<Sheet, ImportError> {
    let mut visibility = children(worksheet, "WorksheetOptions").flat_map(|options| children(options, "Visible"));
    let is_hidden = visibility.any(|visible| visible.text().is_some_and(|text| text.contains("Hidden")));
    let mut sheet = Sheet { name: attribute(worksheet, "Name").map(str::to_owned), is_hidden, rows: Vec::new() };
    let (mut line, mut merges) = (0, Vec::new());
    for row in children(worksheet, "Table").flat_map(|table| children(table, "Row")) {
        // Rows and cells are numbered from 1, and give their number only after a gap.
        line = number(row, "Index").unwrap_or(0).max(line + 1);
        let mut column = 0;
        for cell in children(row, "Cell") {
            column = number(cell, "Index").unwrap_or(0).max(column + 1);
            let is_date = children(cell, "Data").any(|data| attribute(data, "Type") == Some("DateTime"));
            sheet.put(line, column - 1, &if is_date { DATE.to_owned() } else { text_of(children(cell, "Data")) })?;
            merges.extend(number(cell, "MergeDown").map(|more| (column - 1, line, line + more)));
            column += number(cell, "MergeAcross").unwrap_or(0);
        }
    }
    sheet.merge_down(merges);
    Ok(sheet)
}

/// Each cell is taken as it is shown, which a file from a script may be all that it has.
pub(super) fn open_document(content: &str) -> Result<Vec<Sheet>, ImportError> {
    let document = parse(content)?;
    let hides =
        |style: &Node<'_, '_>| children(*style, "table-properties").any(|it| attribute(it, "display") == Some("false"));
    let hiding: Vec<&str> =
        descendants(document.root(), "style").filter(hides).filter_map(|style| attribute(style, "name")).collect();
    let (mut sheets, mut rows) = (Vec::new(), 0);
    for table in descendants(document.root(), "spreadsheet").flat_map(|body| children(body, "table")) {
        let is_hidden = attribute(table, "style-name").is_some_and(|style| hiding.contains(&style));
        let sheet = Sheet { is_hidden, ..open_document_sheet(table)? };
        rows += sheet.rows.len();
        check_row_count(rows)?;
        sheets.push(sheet);
    }
    Ok(sheets)
}

fn open_document_sheet(table: Node<'_, '_>) -> Result<Sheet, ImportError> {
    let mut sheet = Sheet { name: attribute(table, "name").map(str::to_owned), ..Sheet::default() };
    let (mut line, mut merges) = (1, Vec::new());
    for row in descendants(table, "table-row") {
        let mut column = 0;
        for cell in row.children().filter(Node::is_element) {
            let is_date = matches!(attribute(cell, "value-type"), Some("date" | "time"));
            let text = if is_date { DATE.to_owned() } else { text_of(children(cell, "p")) };
            let end = column + number(cell, "number-columns-repeated").unwrap_or(1);
            for column in column..end.min(MOST_COLUMNS) {
                sheet.put(line, column, &text)?;
            }
            merges.extend(number(cell, "number-rows-spanned").map(|rows| (column, line, line + rows - 1)));
            column = end;
        }
        // A row that is repeated lists nothing more.
        line += number(row, "number-rows-repeated").unwrap_or(1).max(1);
    }
    sheet.merge_down(merges);
    Ok(sheet)
}
