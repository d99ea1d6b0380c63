<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris><Uri>urn:test:types</Uri></NamespaceUris>
  <Models><Model ModelUri="urn:test:types" Version="1.0.0" PublicationDate="2026-01-01T00:00:00Z" /></Models>
  <UADataType NodeId="ns=1;i=1" BrowseName="1:Gauge">
    <DisplayName>Gauge</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=11</Reference>
    </References>
    <Definition Name="1:Gauge">
      <Field Name="Label" DataType="i=12" />
      <Field Name="Damping" DataType="i=290" />
      <Field Name="P.bar" DataType="i=10" />
    </Definition>
  </UADataType>
  <UADataType NodeId="ns=1;i=2" BrowseName="1:Site">
    <DisplayName>Site</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=12</Reference>
    </References>
    <Definition Name="1:Site">
      <Field Name="Spare" DataType="i=6" IsOptional="true" />
      <Field Name="State" DataType="i=852" />
      <Field Name="Flow" DataType="i=11" IsOptional="true" />
      <Field Name="Gauges" DataType="ns=1;i=1" ValueRank="1" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=11" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
  <UAObject NodeId="ns=1;i=12" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
</UANodeSet>
