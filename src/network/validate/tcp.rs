//! Checks TCP flows.

use super::traffic::checked_scv;
use super::{Builder, size_within};
use crate::error::{Error, Result, Under, ensure};
use crate::network::tcp::{HEADER_BITS, LARGEST_WINDOW_BITS, SEGMENT_BITS, Tcp, Transfer};
use crate::network::{ClassId, SizeShape};
use crate::spec::{self, FlowSpec, PacketSize, TransferSize};
use crate::{Size, limits};

/// A segment has at least a byte of payload.
const SMALLEST_SEGMENT: f64 = HEADER_BITS + 8.0;

impl Builder {
    pub(super) fn tcp(&self, flow: &FlowSpec, spec: &spec::Tcp, class: ClassId) -> Result<Tcp> {
        let refuse = |key: &str, problem: &str, cure: &str| Err(Error::new(problem).cure(cure).under(key));
        let segment = match (&flow.packet_size, &self.network.size_laws[self.network.classes[class].size].shape) {
            _ if flow.codec.is_some() => return refuse("codec", "a call is not TCP", "keep one of `codec` and `tcp`"),
            _ if flow.arrivals.is_some() => return refuse("arrivals", "TCP sets its own arrivals", "remove them"),
            (Some(PacketSize::Fixed(size)), _) => {
                size_within(*size, SMALLEST_SEGMENT..=limits::SEGMENT_BITS, "a segment with its headers")
                    .under("packet_size")?
            }
            (Some(_), _) => {
                return refuse(
                    "packet_size",
                    "TCP's full segments have one size",
                    r#"give it with its headers, as in "1500 B""#,
                );
            }
            (None, SizeShape::Discrete(sizes))
                if sizes.len() == 1 && (SMALLEST_SEGMENT..=limits::SEGMENT_BITS).contains(&sizes[0].0) =>
            {
                sizes[0].0
            }
            (None, _) => SEGMENT_BITS,
        };
        checked(spec, segment - HEADER_BITS).under("tcp")
    }
}

fn checked(spec: &spec::Tcp, payload: f64) -> Result<Tcp> {
    ensure!(spec.connections.is_none() || spec.transfer.is_none(), "each transfer has a connection of its own"; "keep one of `connections` and `transfer`");
    let window = spec
        .window
        .map(|window| size_within(window, payload..=LARGEST_WINDOW_BITS, "a window"))
        .transpose()
        .under("window")?;
    let transfer = |mean: Size, scv| {
        Ok(Transfer { mean: size_within(mean, limits::TRANSFER_BITS, "a transfer")?, scv: checked_scv(scv)? })
    };
    let transfer = spec.transfer.map(|size| match size {
        TransferSize::Fixed(size) => transfer(size, 0.0),
        TransferSize::Moments { mean, scv } => transfer(mean, scv),
    });
    Ok(Tcp {
        control: spec.control.unwrap_or_default(),
        payload,
        window: window.map(|bits| (bits / payload + 1e-9).floor()),
        transfer: transfer.transpose().under("transfer")?,
    })
}
