<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS 3.2 can crash when it discovers an endpoint while it looks up that endpoint's type.
     datasync's processes have no use for the lookup: they know every type that they subscribe to. -->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <participant profile_name="datasync" is_default_profile="true">
      <rtps>
        <propertiesPolicy>
          <properties>
            <property>
              <name>fastdds.type_propagation</name>
              <value>disabled</value>
            </property>
          </properties>
        </propertiesPolicy>
      </rtps>
    </participant>
  </profiles>
</dds>
