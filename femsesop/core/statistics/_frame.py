"""The former name, until the predictions use the new one."""

from femsesop.core.statistics._whitened import WhitenedData

Frame = WhitenedData
