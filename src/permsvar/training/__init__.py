"""Running a LightningModule: the Trainer, checkpoints and devices."""
