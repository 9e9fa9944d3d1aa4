//! A failed exchange, field by field.

use maud::{Markup, html};
use mbspec_record::explain::{Explain, Field, Marked};
use mbspec_record::text::{printable, printable_lines};
use mbspec_record::{CaseRecord, Finding};

use crate::findings::{headline, rerun};
use crate::overview::Overview;

fn marked(text: &Marked) -> Markup {
    html! { @if text.is_wrong { mark { (text.text) } } @else { (text.text) } }
}

fn field(field: &Field) -> Markup {
    html! {
        span.field {
            code { @for byte in &field.bytes { (marked(byte)) " " } }
            small {
                @if let Some(name) = field.name { (name) " " }
                @if let Some(value) = &field.value { b { (value) } }
                @if let Some(alias) = &field.alias { " = " b { (alias) } }
            }
        }
    }
}

pub(super) fn finding<P: Explain>(overview: &Overview<P>, case: &CaseRecord<P>, finding: &Finding) -> Markup {
    html! {
        p { (printable(headline(finding))) @if let Some(reason) = &finding.waiver { " (waived: " (printable(reason)) ")" } }
        @if let Some((_, output)) = finding.message.split_once('\n') { pre.output { (printable_lines(output)) } }
        dl.frames {
            @for row in P::frames(&overview.profile, case, finding) {
                dt { (row.label) }
                dd {
                    @for each in &row.fields { (field(each)) }
                    @if let Some(remark) = &row.remark { span.words { (marked(remark)) } }
                }
            }
            dt { "Rerun" }
            dd { code.command { (printable(&rerun(&overview.header, case))) } }
        }
    }
}
