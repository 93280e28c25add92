//! Isobar's MQTT topics, messages and link.
