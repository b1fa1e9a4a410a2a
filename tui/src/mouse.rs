//! What the mouse does.

use crossterm::event::{KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::Position;

use crate::app::{App, Tab};
use crate::model::Model;

impl App {
    pub fn point(&mut self, event: MouseEvent, model: &Model) {
        let place = Position::new(event.column, event.row);
        let map = self.places.map;
        let list = self.places.list;
        let Some(watched) = model.devices.get(self.device).filter(|_| self.overlay.is_none())
        else {
            return;
        };
        let window = self.viewport.window(watched);
        let under = (self.tab.is_map() && map.contains(place)).then(|| {
            let row = (u64::from(place.y - map.y) * 2).min(window.rows - 1);
            let time = window.time_of((place.x - map.x).into());
            let extents =
                window.extents_of(row).start..window.extents_of((row + 1).min(window.rows - 1)).end;
            // A character holds two rows, and the busier one is the one that was meant.
            let hottest = watched
                .scale(window.scale)
                .columns
                .get(&time)
                .and_then(|column| self.hottest(column, extents.clone()));
            (time, hottest.map_or(extents.start, |point| point.extent.into()))
        });
        match event.kind {
            MouseEventKind::Down(MouseButton::Left) => {
                self.places.drag = under.map(|_| (place.x, place.y));
                self.viewport.cursor = under.or(self.viewport.cursor);
                if !self.tab.is_map() && list.contains(place) {
                    let state = self.list_mut();
                    state.select(state.first_line + usize::from(place.y - list.y));
                } else if !self.tab.is_map() && place.y + 1 == list.y {
                    let state = self.list_mut();
                    if let Some(column) =
                        state.sortable.iter().find(|column| column.across.contains(&place.x))
                    {
                        state.sort_by(Some(column.title));
                    }
                }
                self.tab = self
                    .places
                    .tabs
                    .iter()
                    .find(|(area, _)| area.contains(place))
                    .map_or(self.tab, |&(_, tab)| tab);
            }
            MouseEventKind::Drag(MouseButton::Left) => {
                if let Some((x, y)) = self
                    .places
                    .drag
                    .as_mut()
                    .map(|last| std::mem::replace(last, (place.x, place.y)))
                {
                    self.viewport.pan(
                        watched,
                        i64::from(x) - i64::from(place.x),
                        2 * (i64::from(y) - i64::from(place.y)),
                    );
                }
            }
            MouseEventKind::ScrollUp | MouseEventKind::ScrollDown => {
                let closer = event.kind == MouseEventKind::ScrollUp;
                self.viewport.cursor = under.or(self.viewport.cursor);
                match self.tab {
                    Tab::Heat if event.modifiers == KeyModifiers::NONE => {
                        self.viewport.zoom_offsets(watched, closer)
                    }
                    Tab::Heat | Tab::Latency => self.viewport.zoom_time(watched, closer),
                    _ => self.step_list(if closer { -3 } else { 3 }),
                }
            }
            MouseEventKind::ScrollLeft => self.viewport.pan(watched, -4, 0),
            MouseEventKind::ScrollRight => self.viewport.pan(watched, 4, 0),
            _ => return,
        }
        self.chosen = true;
    }
}
