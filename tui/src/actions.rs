//! What keys do.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use blkheat_analysis::files::Place;
use blkheat_model::epoch::{Direction, FileName};
use blkheat_model::series::parse_time;
use blkheat_model::units::{Bytes, Extent, Span, Time};
use crossterm::event::{KeyCode, KeyEvent};

use crate::app::{App, Overlay, Tab};
use crate::feed::{Shared, find_files, snoop};
use crate::keys::{self, Action};
use crate::model::{Model, Watched};

fn cycle(position: usize, step: i64, length: usize) -> usize {
    (position as i64 + step).rem_euclid(length.max(1) as i64) as usize
}

/// The next choice of a key that steps through all of them.
fn following<T: strum::VariantArray + Copy + PartialEq>(choice: T) -> T {
    let position = T::VARIANTS.iter().position(|&known| known == choice).unwrap_or(0);
    T::VARIANTS[cycle(position, 1, T::VARIANTS.len())]
}

impl App {
    pub fn press(&mut self, key: KeyEvent, model: &mut Model, shared: &Shared) {
        let action = keys::action(key);
        match self.overlay.take() {
            Some(Overlay::GoTo { typed, .. })
                if action != Some(Action::Quit) || key.code == KeyCode::Char('q') =>
            {
                self.type_time(typed, key.code, model)
            }
            Some(Overlay::Filter)
                if action != Some(Action::Quit) || key.code == KeyCode::Char('q') =>
            {
                self.type_filter(key.code)
            }
            Some(overlay) => {
                match overlay {
                    Overlay::LargestFiles { search, .. } => search.cancelled.store(true, Relaxed),
                    Overlay::Snoop { stop, .. } => stop.request(),
                    _ => {}
                }
                self.quit = action == Some(Action::Quit);
            }
            None => {
                if let Some(action) = action {
                    self.act(action, model, shared);
                }
            }
        }
    }

    fn type_filter(&mut self, key: KeyCode) {
        let list = self.list_mut();
        match key {
            KeyCode::Esc => return list.filter.clear(),
            KeyCode::Enter => return,
            KeyCode::Char(letter) if list.filter.len() < 60 => list.filter.push(letter),
            KeyCode::Backspace => _ = list.filter.pop(),
            _ => {}
        }
        list.line = 0;
        self.overlay = Some(Overlay::Filter);
    }

    fn type_time(&mut self, mut typed: String, key: KeyCode, model: &Model) {
        let mut complaint = None;
        match (key, model.devices.get(self.device)) {
            (KeyCode::Esc, _) | (_, None) => return,
            (KeyCode::Char(letter), _) if typed.len() < 40 => typed.push(letter),
            (KeyCode::Backspace, _) => _ = typed.pop(),
            (KeyCode::Enter, Some(watched)) => {
                // A bare time of day means the day on screen.
                let window = self.viewport.window(watched);
                let zone = &self.settings.zone;
                let now = if typed.contains(':') {
                    window.times.end.min(watched.span.end) - Span(1)
                } else {
                    watched.span.end
                };
                complaint = Some(match parse_time(&typed, zone, now) {
                    Ok(time)
                        if (watched.span.start.floor(Span::DAY) - Span::DAY..=watched.span.end)
                            .contains(&time) =>
                    {
                        let extent = self.pointed_extent(watched).unwrap_or(window.extents.start);
                        return self.viewport.go_to(watched, time, extent);
                    }
                    Ok(_) => format!(
                        "The data runs from {} to {}.",
                        watched.span.start.local(zone),
                        watched.span.end.local(zone)
                    ),
                    Err(error) => error.to_string(),
                });
            }
            _ => {}
        }
        self.overlay = Some(Overlay::GoTo { typed, complaint });
    }

    pub fn act(&mut self, action: Action, model: &mut Model, shared: &Shared) {
        let has_list = !self.tab.is_map();
        match action {
            Action::Quit => self.quit = true,
            Action::Help => self.overlay = Some(Overlay::Help),
            Action::Show(tab) => self.tab = tab,
            Action::NextTab(step) => {
                self.tab = Tab::ALL[cycle(self.tab as usize, step, Tab::ALL.len())]
            }
            Action::NextDevice(step) => self.choose(cycle(self.device, step, model.devices.len())),
            Action::Metric => {
                self.metric = following(self.metric);
                self.is_metric_chosen = true;
            }
            Action::Direction => {
                self.direction = self.direction.map_or(Some(Direction::Read), |now| {
                    (now == Direction::Read).then_some(Direction::Write)
                })
            }
            Action::GoTo => {
                self.overlay = Some(Overlay::GoTo { typed: String::new(), complaint: None })
            }
            Action::Outlines => self.outlines ^= true,
            Action::Companions => self.companions ^= true,
            Action::Clusters => self.clusters ^= true,
            Action::Fold => self.viewport.is_linear ^= true,
            Action::Sort if has_list => self.list_mut().sort_by_next(),
            Action::Reverse if has_list => self.list_mut().is_reversed ^= true,
            Action::Filter if has_list => self.overlay = Some(Overlay::Filter),
            Action::Back if !self.list().filter.is_empty() => self.list_mut().filter.clear(),
            Action::Back if self.tab == Tab::Files && self.opened_family.is_some() => {
                self.open_family(None)
            }
            Action::Group if self.tab == Tab::Advice => self.shows_curves ^= true,
            Action::Group if self.tab == Tab::Similar => self.cluster_order ^= true,
            Action::Move(0, rows) if has_list => self.step_list(rows),
            Action::Pan(0, pages) if has_list => {
                self.step_list(pages * i64::from(self.places.list.height))
            }
            Action::Open if self.tab == Tab::Overview => self.tab = Tab::Heat,
            Action::Snoop => self.snoop(model, shared),
            Action::Open if self.tab == Tab::Why => self.show_finding(model),
            Action::LargestFiles => self.search_files(model, shared),

            Action::Group if self.tab == Tab::Files => {
                self.file_grouping = following(self.file_grouping);
                self.open_family(None);
            }
            _ => {
                if let Some(watched) = model.devices.get(self.device) {
                    self.navigate(action, watched);
                }
            }
        }
    }

    pub fn choose(&mut self, device: usize) {
        if device != self.device {
            self.viewport.extents = None;
            self.viewport.folds = None;
            self.viewport.cursor = None;
            self.shown_area = None;
            self.opened_family = None;
        }
        self.device = device;
        self.chosen = true;
    }

    fn open_family(&mut self, family: Option<FileName>) {
        self.opened_family = family;
        self.lists[Tab::Files as usize].line = 0;
    }

    pub fn step_list(&mut self, rows: i64) {
        let list = self.list_mut();
        list.select(list.line.saturating_add_signed(rows as isize));
    }

    fn navigate(&mut self, action: Action, watched: &Watched) {
        self.chosen = true;
        let window = self.viewport.window(watched);
        match action {
            Action::Move(columns, _)
                if self.tab == Tab::Compare && self.viewport.cursor.is_none() =>
            {
                self.viewport.cursor = Some((self.split(watched), window.extents.start));
                self.viewport.move_cursor(watched, columns, 0);
            }
            Action::Move(..) if self.viewport.cursor.is_none() => {
                let time =
                    self.pointed(watched).map_or(window.times.end - Span(1), |(time, _)| time);
                self.viewport.cursor =
                    Some((time, self.pointed_extent(watched).unwrap_or(window.extents.start)));
            }
            Action::Move(columns, rows) => self.viewport.move_cursor(watched, columns, rows),
            Action::Pan(columns, rows) => self.viewport.pan(
                watched,
                columns * window.columns as i64 / 3,
                rows * window.rows as i64 / 3,
            ),
            Action::ZoomOffsets(closer) => {
                // Zooming in on the middle of a disk would mostly show nothing.
                self.navigate(Action::Move(0, 0), watched);
                self.viewport.zoom_offsets(watched, closer);
            }
            Action::ZoomTime(closer) => self.viewport.zoom_time(watched, closer),
            Action::Pause => self.viewport.end = self.viewport.end.xor(Some(watched.span.end)),
            Action::Newest => (self.viewport.end, self.viewport.cursor) = (None, None),
            Action::Oldest => {
                self.viewport.go_to(watched, watched.span.start, window.extents.start)
            }
            Action::Reset => {
                self.viewport = crate::viewport::Viewport {
                    size: self.viewport.size,
                    is_linear: self.viewport.is_linear,
                    ..Default::default()
                };
                self.shown_area = None;
            }
            Action::Back => {
                self.viewport.cursor = None;
                self.shown_area = None;
                self.marked_file = None;
            }
            Action::BusiestFiles => {
                self.overlay = self.selected_place(watched).map(Overlay::BusiestFiles)
            }
            Action::Open if self.tab == Tab::Files => match self.selected_file.take() {
                Some(line) if line.is_a_family() => self.open_family(Some(line.name)),
                line => {
                    self.marked_file = line.map(|line| line.name);
                    self.tab = Tab::Heat;
                }
            },
            Action::Open => {
                let Some((times, range)) = self.selection(watched).filter(|_| !self.tab.is_map())
                else {
                    return;
                };
                let extents =
                    watched.grid.extent_at(range.start).0..watched.grid.extent_at(range.end).0;
                self.shown_area = self.selected_area(watched).map(|area| area.id);
                self.viewport.frame(watched, times, extents);
                if self.tab == Tab::Similar {
                    self.clusters = true;
                    self.viewport.extents = None;
                }
                self.tab = Tab::Heat;
            }
            _ => {}
        }
    }

    /// The times, if any, and the offsets that the tab's selection stands for.
    fn selection(&self, watched: &Watched) -> Option<(Option<Range<Time>>, Range<Bytes>)> {
        let item = self.list().item;
        let insight = &watched.insight;
        let one = |offset: Bytes| (None, offset..offset + watched.grid.extent);
        match self.tab {
            Tab::Spikes => self.selected_area(watched).map(|area| {
                (
                    Some(area.start..area.start + area.duration),
                    area.offset..area.offset + area.length,
                )
            }),
            Tab::Advice => insight
                .advice
                .as_ref()?
                .as_ref()
                .ok()?
                .advice
                .get(item?)
                .map(|advice| (None, advice.offset..advice.offset + advice.length)),
            Tab::Similar => {
                let similar = insight.similar.as_ref()?.as_ref().ok()?;
                let group = similar.groups.get(item?)?;
                let members = similar
                    .extents
                    .iter()
                    .filter(|member| group.clusters.contains(&member.cluster));
                members
                    .max_by(|left, right| left.requests.total_cmp(&right.requests))
                    .map(|member| one(member.offset))
            }
            Tab::Compare => {
                let changes = &self.comparison.as_ref()?.outcome.as_ref()?.changes;
                Some((None, changes.get(item?)?.place()?.offsets.pop()?))
            }
            Tab::Heat => self
                .pointed_extent(watched)
                .map(|extent| one(watched.grid.offset_of(Extent(extent)))),
            _ => None,
        }
    }

    /// The selection, with the cursor's column as its time on the map.
    fn selected_place(&self, watched: &Watched) -> Option<Place> {
        let (times, range) = self.selection(watched)?;
        let width = self.viewport.window(watched).scale;
        let column = self
            .pointed(watched)
            .filter(|_| self.tab == Tab::Heat)
            .map(|(start, _)| start..start + width);
        Some(Place {
            times: times.or(column).unwrap_or(watched.span.clone()),
            offsets: vec![range],
        })
    }

    fn show_finding(&mut self, model: &Model) {
        let Some((device, finding)) =
            self.list().item.and_then(|item| model.findings().get(item).copied())
        else {
            return;
        };
        let watched = &model.devices[device];
        self.choose(device);
        let extent = finding.offset.map_or(0, |offset| watched.grid.extent_at(offset).0);
        if watched.has_seconds_at(finding.start) {
            self.viewport.scale = Span::SECOND;
        }
        self.viewport.go_to(watched, finding.start.max(watched.span.start), extent);
        self.tab = Tab::Heat;
    }

    fn snoop(&mut self, model: &mut Model, shared: &Shared) {
        let Some(watched) = model.devices.get(self.device) else {
            return;
        };
        let Some((_, range)) = self.selection(watched) else {
            return;
        };
        // Whoever has turned files off does not want them here either.
        let with_files = watched
            .scales
            .iter()
            .flat_map(|scale| scale.columns.values())
            .any(|column| !column.files.0.is_empty());
        let stop = snoop(
            shared,
            watched.device.clone(),
            range.clone(),
            with_files,
            self.settings.zone.clone(),
        );
        model.found = None;
        self.overlay = Some(Overlay::Snoop { range, stop });
    }

    fn search_files(&mut self, model: &mut Model, shared: &Shared) {
        let Some((watched, (_, range))) = model
            .devices
            .get(self.device)
            .and_then(|watched| Some((watched, self.selection(watched)?)))
        else {
            return;
        };
        let search = watched
            .locator
            .clone()
            .map(|locator| find_files(shared, locator, range.clone()));
        model.found = search.is_none().then(|| {
            vec![
                "The largest files can be found only for a device that is on this host.".to_owned(),
            ]
        });
        self.overlay = Some(Overlay::LargestFiles { range, search: search.unwrap_or_default() });
    }
}
