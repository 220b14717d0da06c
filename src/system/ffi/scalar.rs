//! Numbers and characters as little-endian bytes, singly and in lists.

use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Collector, Elem, MAX_CODE_POINT, Value};

use super::types::{Quality, Scalar};

/// Integers beyond this may have been rounded.
const MAX_EXACT: u64 = 1 << 53;

impl Scalar {
    /// The storage type that has the same bytes, and for which any bytes are valid.
    pub fn elem(self) -> Option<Elem> {
        match (self.quality, self.bits) {
            (Quality::Signed, 8) => Some(Elem::I8),
            (Quality::Signed, 16) => Some(Elem::I16),
            (Quality::Signed, 32) => Some(Elem::I32),
            (Quality::Float, 64) => Some(Elem::F64),
            (Quality::Character, 8) => Some(Elem::C8),
            (Quality::Character, 16) => Some(Elem::C16),
            _ => None,
        }
    }

    fn encode(self, x: &Value) -> Result<u64> {
        let integer = x.as_integer().filter(|integer| integer.unsigned_abs() <= MAX_EXACT);
        let fits = |word: &u64| self.bits == 64 || word >> self.bits == 0;
        let word = match self.quality {
            Quality::Signed => integer.filter(|integer| matches!(integer >> (self.bits - 1), 0 | -1)).map(|i| i as u64),
            Quality::Unsigned => integer.and_then(|integer| u64::try_from(integer).ok()).filter(fits),
            Quality::Character => x.as_char().map(u64::from).filter(fits),
            // Adding zero turns negative zero, which a program cannot tell from zero, into zero.
            Quality::Float if self.bits == 32 => x.as_number().map(|x| ((x + 0.0) as f32).to_bits().into()),
            Quality::Float => x.as_number().map(|x| (x + 0.0).to_bits()),
        };
        let Some(word) = word else { bail!("{} does not fit in {self}", describe(x)) };
        Ok(word)
    }

    fn decode(self, word: u64) -> Result<Value> {
        let unused = 64 - self.bits;
        let signed = (word << unused) as i64 >> unused;
        Ok(match self.quality {
            Quality::Signed if signed.unsigned_abs() <= MAX_EXACT => signed.into(),
            Quality::Signed => bail!("The {self} {signed} is too large to be exact; read it as \"{self}:i32\""),
            Quality::Unsigned if word <= MAX_EXACT => (word as i64).into(),
            Quality::Unsigned => bail!("The {self} {word} is too large to be exact; read it as \"{self}:i32\""),
            Quality::Character if word <= MAX_CODE_POINT.into() => Value::character(word as u32),
            Quality::Character => bail!("The {self} {word} is not a code point"),
            Quality::Float if self.bits == 32 => f64::from(f32::from_bits(word as u32)).into(),
            Quality::Float => f64::from_bits(word).into(),
        })
    }

    /// Sets element `index` of a list in `out`, which starts as zeros.
    pub fn write(self, x: &Value, index: usize, out: &mut [u8]) -> Result<()> {
        let (word, size) = (self.encode(x)?, self.bits / 8);
        match size {
            0 => out[index / 8] |= (word as u8) << (index % 8),
            _ => out[index * size..][..size].copy_from_slice(&word.to_le_bytes()[..size]),
        }
        Ok(())
    }

    pub fn read(self, index: usize, bytes: &[u8]) -> Result<Value> {
        let (mut word, size) = ([0; 8], self.bits / 8);
        match size {
            0 => word[0] = bytes[index / 8] >> (index % 8) & 1,
            _ => word[..size].copy_from_slice(&bytes[index * size..][..size]),
        }
        self.decode(u64::from_le_bytes(word))
    }

    /// Whether an array's own data is already a list of this type.
    pub fn stores(self, array: &Array) -> bool {
        self.elem() == Some(array.elem())
    }

    /// Fills `out`, which starts as zeros and has exactly the room.
    pub fn write_list(self, list: &Array, out: &mut [u8]) -> Result<()> {
        if self.stores(list) {
            out.copy_from_slice(list.bytes());
            return Ok(());
        }
        list.iter().enumerate().try_for_each(|(index, x)| self.write(&x, index, out))
    }

    pub fn read_list(self, bytes: &[u8]) -> Result<Value> {
        if !(bytes.len() * 8).is_multiple_of(self.bits) {
            bail!("{} bytes do not divide into elements of {self}", bytes.len());
        }
        let count = bytes.len() * 8 / self.bits;
        if let Some(elem) = self.elem() {
            let mut list = Array::new(elem, &[count])?;
            list.bytes_mut().copy_from_slice(bytes);
            return Ok(list.into());
        }
        let mut list = Collector::new(count)?;
        for index in 0..count {
            list.push(self.read(index, bytes)?);
        }
        Ok(list.finish_list().into())
    }
}
