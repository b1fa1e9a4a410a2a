//! Text and tables as HTML. Everything from outside passes through `escape`.

use blkheat_collector::text::printable;

use crate::sheet::{Part, Sheet};

pub fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

pub fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", escape(text))
}

pub fn figure(title: &str, body: &str) -> String {
    format!("<figure>{}{body}</figure>\n", element("figcaption", title))
}

pub fn side_by_side(figures: impl IntoIterator<Item = String>) -> String {
    format!("<div class=\"figures\">{}</div>\n", figures.into_iter().collect::<String>())
}

/// What a command would print, as HTML.
pub fn described(describe: impl FnOnce(&mut Sheet)) -> String {
    let mut sheet = Sheet::default();
    describe(&mut sheet);
    let part = |part: &Part| match part {
        Part::Heading(text) => element("h4", text),
        Part::Sentence(text) => element("p", text),
        Part::Table(headings, rows) => {
            let cell = |tag: &str, heading: &str, text: &str| match text.chars().count() {
                blocks if text.starts_with('█') => format!(
                    "<td class=\"words\"><span class=\"bar\" style=\"width:{}px\"></span></td>",
                    blocks * 7
                ),
                _ => format!(
                    "<{tag}{}>{}</{tag}>",
                    if heading.starts_with('<') { " class=\"words\"" } else { "" },
                    escape(text)
                ),
            };
            let head: String =
                headings.iter().map(|heading| cell("th", heading, heading.trim_start_matches('<'))).collect();
            let body = rows.iter().map(|row| {
                format!(
                    "<tr>{}</tr>\n",
                    headings
                        .iter()
                        .zip(row)
                        .map(|(heading, text)| cell("td", heading, text))
                        .collect::<String>()
                )
            });
            format!(
                "<div class=\"scroll\"><table><thead><tr>{head}</tr></thead><tbody>{}</tbody></table></div>\n",
                body.collect::<String>()
            )
        }
    };
    sheet.0.iter().map(part).collect()
}
