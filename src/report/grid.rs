//! Tables for a terminal.

use comfy_table::{CellAlignment, Table, presets};

/// Cells in columns, under a header.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Grid {
    pub fn new(header: &[&str]) -> Self {
        Self { header: header.iter().map(|&title| title.to_owned()).collect(), rows: Vec::new() }
    }

    pub fn remove_column(&mut self, title: &str) {
        if let Some(column) = self.header.iter().rposition(|own| own == title) {
            self.rows.iter_mut().chain([&mut self.header]).for_each(|row| _ = row.remove(column));
        }
    }

    /// Whether a column holds numbers, which are aligned to the right.
    pub fn is_numeric(&self, column: usize) -> bool {
        let is_number = |cell: &String| {
            cell.is_empty()
                || cell.trim_end_matches('%').replace(',', "").parse::<f64>().is_ok()
                || cell == "-"
        };
        self.rows.iter().filter_map(|row| row.get(column)).all(is_number)
    }

    pub fn render(&self) -> String {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).set_header(self.header.iter().map(|cell| plain(cell)));
        table.add_rows(self.rows.iter().map(|row| row.iter().map(|cell| plain(cell))));
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if self.is_numeric(index) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        table.trim_fmt() + "\n"
    }
}

/// Keeps the control characters of a user's text away from the terminal.
pub fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}
